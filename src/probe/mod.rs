//! Looks at the host, its network, its CAN links and Docker.

//! What `scrutineer` and `scrutineer-ros` say to each other.

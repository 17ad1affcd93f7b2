//! Tells systemd how the watchdog is, as sd_notify(3) describes.
//!
//! The `sd-notify` crate knows no abstract socket, and waits when systemd is busy, which would hold up a stop.

use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

pub struct Notifier(Option<(UnixDatagram, SocketAddr)>);

impl Notifier {
    /// Says that the service has started. Outside systemd, it does nothing.
    pub fn start() -> Self {
        let opened = std::env::var_os("NOTIFY_SOCKET").map(|name| open(&name));
        Self(opened.and_then(|opened| {
            opened.inspect_err(|error| tracing::warn!("cannot notify systemd: {error}")).ok()
        }))
    }

    /// What systemd has no room for is dropped.
    pub fn send(&self, message: &str) {
        if let Some((socket, address)) = &self.0 {
            let _ = socket.send_to_addr(message.as_bytes(), address);
        }
    }
}

fn open(name: &OsStr) -> io::Result<(UnixDatagram, SocketAddr)> {
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    // This one is sent only once, so it waits.
    socket.send_to_addr(b"READY=1\n", &address)?;
    socket.set_nonblocking(true)?;
    Ok((socket, address))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_abstract_socket_is_reached_and_a_full_one_is_not_waited_for() {
        let name = format!("scrutineer-notify-{}", std::process::id());
        let systemd = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
        let notifier = Notifier(Some(open(format!("@{name}").as_ref()).unwrap()));
        (0..10_000).for_each(|_| notifier.send("WATCHDOG=1\n"));
        let mut buffer = [0; 16];
        for expected in ["READY=1\n", "WATCHDOG=1\n"] {
            let length = systemd.recv(&mut buffer).unwrap();
            assert_eq!(&buffer[..length], expected.as_bytes());
        }
    }
}

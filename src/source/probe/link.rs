//! The state of a CAN interface, from netlink and sysfs, and how to raise it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use socketcan::CanInterface;
use socketcan::nl::{CanBitTiming, CanCtrlMode, CanState};

use super::read_value;
use crate::model::observation::{Controller, Link, LinkState};
use crate::profile::Bus;

const INTERFACES: &str = "/sys/class/net";
/// The kernel's hardware type for CAN.
const ARPHRD_CAN: u32 = 280;
/// In these modes nothing reaches the bus.
const MUTE_MODES: [CanCtrlMode; 2] = [CanCtrlMode::ListenOnly, CanCtrlMode::Loopback];

fn attribute(interface: &str, name: &str) -> PathBuf {
    Path::new(INTERFACES).join(interface).join(name)
}

fn is_can(interface: &str) -> bool {
    read_value(attribute(interface, "type")) == Some(ARPHRD_CAN)
}

pub fn interfaces() -> Vec<String> {
    let entries = fs::read_dir(INTERFACES).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(|name| is_can(name))
        .collect();
    names.sort();
    names
}

/// The counters of our own socket are left at zero.
pub fn look(interface: &str) -> Link {
    let details = CanInterface::open(interface).and_then(|link| link.details());
    if !is_can(interface) {
        return Link::Missing { others: interfaces() };
    }
    let details = match details {
        Ok(details) => details,
        Err(error) => return Link::Unreadable { reason: error.to_string() },
    };
    let count = |name| read_value::<u64>(attribute(interface, "statistics").join(name)).unwrap_or(0);
    let overruns = count("rx_over_errors") + count("rx_fifo_errors");
    Link::Present(LinkState {
        up: details.is_up,
        is_virtual: details.can.state.is_none(),
        bitrate: details.can.bit_timing.map(|timing| timing.bitrate).filter(|&bitrate| bitrate > 0),
        controller: details.can.state.map(|state| match state {
            CanState::ErrorActive => Controller::ErrorActive,
            CanState::ErrorWarning => Controller::ErrorWarning,
            CanState::ErrorPassive => Controller::ErrorPassive,
            CanState::BusOff => Controller::BusOff,
            CanState::Stopped | CanState::Sleeping => Controller::Stopped,
        }),
        is_mute: details
            .can
            .ctrl_mode
            .is_some_and(|modes| MUTE_MODES.iter().any(|&mode| modes.has_mode(mode))),
        txqueuelen: read_value(attribute(interface, "tx_queue_len")),
        error_counters: details.can.berr_counter.map(|counter| (counter.txerr, counter.rxerr)),
        // Drivers count an overrun as a receive error too.
        bus_errors: (count("rx_errors") + count("tx_errors")).saturating_sub(overruns),
        overruns,
        ..LinkState::default()
    })
}

/// Gives the link the profile's settings and raises it. Returns whether anything had to change.
pub fn bring_up(bus: &Bus, must_send: bool) -> Result<bool> {
    let state = match look(&bus.interface) {
        Link::Present(state) => state,
        Link::Unreadable { reason } => bail!(reason),
        Link::Missing { .. } | Link::Remote => bail!("there is no such CAN interface"),
    };
    let link = CanInterface::open(&bus.interface)?;
    let bitrate = bus.bitrate.filter(|&wanted| !state.is_virtual && !state.runs_at(wanted));
    let txqueuelen = bus.txqueuelen.filter(|&wanted| state.txqueuelen != Some(wanted));
    let must_unmute = must_send && state.is_mute;
    let must_raise =
        !state.up || must_unmute || bitrate.is_some() || state.controller == Some(Controller::BusOff);
    if must_raise && state.up {
        link.bring_down().context("cannot take it down")?;
    }
    if let Err(error) = configure(&link, bitrate, must_unmute) {
        // The vehicle's own software may be using the link as it was.
        if state.up {
            let _ = link.bring_up();
        }
        return Err(error);
    }
    if must_raise {
        // Not every driver can restart by itself, and the link works without.
        if let Some(Err(error)) =
            bus.restart_ms.filter(|_| !state.is_virtual).map(|ms| link.set_restart_ms(ms))
        {
            tracing::warn!("{} will not restart after bus-off: {error}", bus.interface);
        }
        link.bring_up().context("cannot raise it")?;
    }
    if let Some(length) = txqueuelen {
        fs::write(attribute(&bus.interface, "tx_queue_len"), length.to_string())
            .context("cannot set txqueuelen")?;
    }
    Ok(must_raise || txqueuelen.is_some())
}

/// The kernel takes these settings only while the link is down.
fn configure(link: &CanInterface, bitrate: Option<u32>, must_unmute: bool) -> Result<()> {
    if let Some(bitrate) = bitrate {
        link.set_bit_timing(CanBitTiming { bitrate, ..CanBitTiming::default() })
            .with_context(|| format!("cannot set {bitrate} bit/s"))?;
    }
    if must_unmute && let Some(modes) = link.details()?.can.ctrl_mode {
        // Some kernels refuse even to clear a mode that the driver lacks.
        for mode in MUTE_MODES.into_iter().filter(|&mode| modes.has_mode(mode)) {
            link.set_ctrlmode(mode, false).context("cannot let it send")?;
        }
    }
    Ok(())
}

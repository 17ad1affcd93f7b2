//! The vehicle's network: its interface, its gateway, its peers and the internet.

use std::net::Ipv4Addr;

use futures_util::future::{OptionFuture, join_all};
use nix::ifaddrs::getifaddrs;
use nix::net::if_::InterfaceFlags;

use super::reach::reach;
use crate::model::observation::{Network, Reach};
use crate::profile;

#[derive(Debug, PartialEq)]
pub struct DefaultRoute {
    metric: u32,
    interface: String,
    /// A point-to-point link has none.
    gateway: Option<Ipv4Addr>,
}

pub async fn look(settings: &profile::Network) -> Network {
    let routes = default_routes(&std::fs::read_to_string("/proc/net/route").unwrap_or_default());
    let name = settings.interface.clone().or_else(|| routes.first().map(|route| route.interface.clone()));
    let up = name.as_deref().and_then(is_up);
    let route = routes.iter().find(|route| Some(&route.interface) == name.as_ref()).or(routes.first());
    let gateway = async {
        match route.map(|route| route.gateway) {
            Some(Some(address)) => Some(reach(&address.to_string()).await),
            Some(None) => None,
            None => Some(Reach::NoRoute),
        }
    };
    let (gateway, internet, peers) = tokio::join!(
        OptionFuture::from(settings.gateway.then_some(gateway)),
        OptionFuture::from(settings.internet.as_deref().map(reach)),
        join_all(settings.peers.iter().map(|peer| async { (peer.name.clone(), reach(&peer.address).await) })),
    );
    Network {
        interface: name.filter(|_| up.is_some()),
        up: up == Some(true),
        gateway: gateway.flatten(),
        internet,
        peers,
    }
}

/// `None` if there is no such interface.
fn is_up(name: &str) -> Option<bool> {
    let entries = getifaddrs().ok()?.filter(|entry| entry.interface_name == name);
    let usable = entries.map(|entry| {
        let has_address = entry.address.is_some_and(|address| {
            address.as_sockaddr_in().is_some()
                || address.as_sockaddr_in6().is_some_and(|v6| !v6.ip().is_unicast_link_local())
        });
        has_address && entry.flags.contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING)
    });
    usable.max()
}

/// The default routes in the kernel's IPv4 table, the preferred one first.
pub fn default_routes(table: &str) -> Vec<DefaultRoute> {
    let route = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [interface, "00000000", gateway, _, _, _, metric, "00000000", ..] if interface != "*" => {
            let gateway = Ipv4Addr::from(u32::from_str_radix(gateway, 16).ok()?.to_ne_bytes());
            let gateway = (!gateway.is_unspecified()).then_some(gateway);
            Some(DefaultRoute { metric: metric.parse().ok()?, interface: interface.into(), gateway })
        }
        _ => None,
    };
    let mut routes: Vec<_> = table.lines().filter_map(route).collect();
    routes.sort_by_key(|route| route.metric);
    routes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_route_with_the_lowest_metric_comes_first() {
        let table = "Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT\n\
                     wlan0\t00000000\t010200C0\t0003\t0\t0\t600\t00000000\t0\t0\t0\n\
                     tun0\t00000000\t00000000\t0001\t0\t0\t0\t00000080\t0\t0\t0\n\
                     ppp0\t00000000\t00000000\t0001\t0\t0\t100\t00000000\t0\t0\t0\n";
        let routes: Vec<_> =
            default_routes(table).into_iter().map(|route| (route.interface, route.gateway)).collect();
        assert_eq!(routes, [("ppp0".into(), None), ("wlan0".into(), Some(Ipv4Addr::new(192, 0, 2, 1)))]);
    }
}

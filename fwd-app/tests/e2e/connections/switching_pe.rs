//! Makes the network for the tests of stitching. It has no tests of its own.
//!
//! ```text
//!    west                      switching PE                      east
//! 192.0.2.1  eth0 ------ core0  192.0.2.2  core1 ------ eth0  192.0.2.3
//!           198.51.100.0/30                198.51.100.4/30
//! ```
//!
//! The addresses 192.0.2.n are the router ids, and the interfaces of router n have the MAC address
//! 02:00:00:00:00:0n. The two outer routers have a route only to the switching PE.

use crate::support::{Lab, Namespace, veth};

/// The last octets of the western and the eastern router's ids.
pub(super) const OUTER_ROUTERS: [usize; 2] = [1, 3];

/// Returns the namespace of the switching PE, and those of the western and the eastern router.
pub(super) fn network(lab: &Lab) -> (Namespace, [Namespace; 2]) {
    let middle = lab.quiet_namespace("spe");
    middle.ip("address add 192.0.2.2/32 dev lo");
    let outer = [0, 1].map(|link| {
        let (namespace, core, number) =
            (lab.quiet_namespace("tpe"), format!("core{link}"), OUTER_ROUTERS[link]);
        veth((&namespace, "eth0"), (&middle, &core), 1700);
        namespace.ip(&format!("address add 192.0.2.{number}/32 dev lo"));
        for (router, interface, host, [own, far]) in
            [(&namespace, "eth0", 1, [number, 2]), (&middle, &core, 2, [2, number])]
        {
            router.ip(&format!("link set {interface} address 02:00:00:00:00:0{own}"));
            router.ip(&format!("address add 198.51.100.{}/30 dev {interface}", 4 * link + host));
            router.ip(&format!("route add 192.0.2.{far}/32 via 198.51.100.{}", 4 * link + 3 - host));
        }
        namespace
    });
    (middle, outer)
}

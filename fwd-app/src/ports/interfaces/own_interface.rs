//! Checks the Linux interface that an AF_PACKET or AF_XDP port runs on.
//!
//! That interface belongs to the operator. So the PE follows or reports its properties, and sets only a MAC
//! address that the interface has had before.

use std::io;

use fwd_core::model::{MacAddr, Port, Role};
use fwd_core::wire::ethernet::TAG_LEN;

use crate::dpdk::{Device, Interface};
use crate::linux::{Link, LinkTable};
use crate::ports::backend::shared_with_linux;
use crate::ports::problem::{Kind, Problems};

/// What is remembered of the interface between two checks.
pub(super) struct OwnInterface {
    /// The interface's MAC address at the last check.
    pub(super) mac: MacAddr,
    /// The name at the first check. It differs from the configured one if that is an alternative name.
    name: Option<String>,
    /// The XDP program that was seen first, which on an AF_XDP port is the PE's own.
    xdp_program: Option<u32>,
    /// Whether that program has been removed. No program that is attached later leads to the PE's socket.
    is_xdp_detached: bool,
    /// Whether the interface has been made promiscuous because its address is not the port's.
    accepts_port_mac: bool,
}

impl OwnInterface {
    pub(super) fn new(interface: &Interface) -> Self {
        Self {
            mac: interface.mac,
            name: None,
            xdp_program: None,
            is_xdp_detached: false,
            accepts_port_mac: false,
        }
    }

    /// Moves the port to a new interface if its own has been removed, and adds what is wrong to `problems`.
    /// `is_addressed` says that neighbours send to the port's MAC address.
    pub(super) async fn check(
        &mut self,
        port: &Port,
        (device, interface): (&Device, &Interface),
        links: &LinkTable,
        is_addressed: bool,
        problems: &mut Problems,
    ) -> io::Result<()> {
        if interface.is_removed() {
            device.recover(is_addressed.then_some(self.mac));
            (self.name, self.accepts_port_mac) = (None, false);
        }
        let link = links.read(interface.ifindex()).await?.filter(|_| !interface.is_removed());
        let Some(mut link) = link else {
            problems
                .add(Kind::Removed, format_args!("the interface {} is gone", interface.configured_name()));
            return Ok(());
        };
        if port.mac == Some(self.mac) && link.mac != self.mac {
            interface.set_mac(self.mac);
            link = links.read(interface.ifindex()).await?.unwrap_or(link);
        }
        self.mac = link.mac;
        if port.mac.is_some_and(|mac| mac != link.mac) && !self.accepts_port_mac {
            self.accepts_port_mac = interface.open_filters(true, false).is_ok();
        }
        self.report_settings(port, &link, is_addressed, problems);
        self.report_receive_path(port, (device, interface), &link, problems);
        Ok(())
    }

    /// Reports the properties that `ip link` sets.
    fn report_settings(&mut self, port: &Port, link: &Link, is_addressed: bool, problems: &mut Problems) {
        let (Link { name, mtu, .. }, first_name) = (link, self.name.get_or_insert_with(|| link.name.clone()));
        if !link.is_enabled {
            problems.add(Kind::Disabled, format_args!("{name} is administratively down"));
        }
        if name != first_name {
            problems.add(
                Kind::Renamed,
                format_args!(
                    "{first_name} has been renamed to {name}; the port goes on forwarding, but LDP's link \
                     hellos and the next start need the old name"
                ),
            );
        }
        if *mtu < port.mtu.into() && port.link == fwd_core::model::Link::Ethernet {
            problems.add(
                Kind::Mtu,
                format_args!(
                    "`mtu` is {}, but the Linux interface's is {mtu}, so longer frames are lost; raise it \
                     with `ip link set {name} mtu {}`, which allows for two VLAN tags",
                    port.mtu,
                    usize::from(port.mtu) + 2 * TAG_LEN
                ),
            );
        }
        report_enslavement(link, problems);
        if is_addressed && port.addresses.is_empty() && shared_with_linux(port).is_some() {
            report_resolution(link, port.mac, problems);
        }
    }

    /// Reports what keeps frames from reaching the port as they were sent.
    fn report_receive_path(
        &mut self,
        port: &Port,
        (device, interface): (&Device, &Interface),
        link: &Link,
        problems: &mut Problems,
    ) {
        let name = &link.name;
        self.xdp_program = self.xdp_program.or(link.xdp_program);
        if link.xdp_program.is_some() && (!device.is_xdp() || link.xdp_program != self.xdp_program) {
            problems.add(Kind::XdpProgram, format_args!("another XDP program on {name} may take its frames"));
        }
        if !device.is_xdp() {
            if port.role == Role::Customer && interface.merges_frames() {
                let fix = format_args!("run `ethtool -K {name} gro off lro off`");
                problems.add(Kind::Offload, format_args!("{name} merges the customer's frames; {fix}"));
            }
            return;
        }
        self.is_xdp_detached |= link.xdp_program.is_none() && self.xdp_program.is_some();
        if self.is_xdp_detached {
            problems.add(
                Kind::XdpDetached,
                format_args!("{name} has lost its XDP program, so no frame arrives; restart the PE"),
            );
        }
        if interface.rx_queues() > 1 {
            let fix = format_args!("reduce them to one with `ethtool -L {name}`");
            problems.add(Kind::Queues, format_args!("only one receive queue of {name} is read; {fix}"));
        }
    }
}

pub(super) fn report_enslavement(link: &Link, problems: &mut Problems) {
    if link.is_enslaved {
        problems.add(
            Kind::Enslaved,
            format_args!(
                "{0} belongs to a bridge or a bond, which may pass its frames on, and Linux resolves no next \
                 hop on it; run `ip link set {0} nomaster`",
                link.name
            ),
        );
    }
}

/// Reports what keeps ARP and ND on a host interface from working for a port with the address `mac`.
pub(super) fn report_resolution(link: &Link, mac: Option<MacAddr>, problems: &mut Problems) {
    let name = &link.name;
    if let Some(mac) = mac.filter(|&mac| mac != link.mac) {
        problems.add(
            Kind::Mac,
            format_args!(
                "the port receives at {mac}, but Linux tells neighbours {}; \
                 run `ip link set {name} address {mac}`",
                link.mac
            ),
        );
    }
    if !link.has_arp {
        problems
            .add(Kind::ArpOff, format_args!("Linux resolves no next hop; run `ip link set {name} arp on`"));
    }
}

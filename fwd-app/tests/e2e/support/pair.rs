//! Two PEs joined by a veth core.

use super::{Customer, Lab, Namespace, Pe, veth};

/// One end of the core, which is the interface `core0`.
pub(crate) struct Side {
    pub(crate) namespace: Namespace,
    /// 1 or 2.
    pub(crate) number: u8,
    core_mtu: usize,
}

impl Side {
    pub(crate) fn both(lab: &Lab, core_mtu: usize) -> [Self; 2] {
        let side = |number| Self { namespace: lab.quiet_namespace(&format!("pe{number}")), number, core_mtu };
        let sides = [side(1), side(2)];
        veth((&sides[0].namespace, "core0"), (&sides[1].namespace, "core0"), core_mtu);
        for side in &sides {
            side.namespace.ip(&format!("link set core0 address 02:00:00:00:00:0{}", side.number));
        }
        sides
    }

    /// The same with a bridge between them, in the namespace returned. Its ports are `to1` and `to2`.
    pub(crate) fn bridged(lab: &Lab, core_mtu: usize) -> ([Self; 2], Namespace) {
        let core = lab.quiet_namespace("core");
        core.ip("link add bridge0 up type bridge mcast_snooping 0");
        let sides = [1, 2].map(|number| {
            let namespace = lab.quiet_namespace(&format!("pe{number}"));
            veth((&namespace, "core0"), (&core, &format!("to{number}")), core_mtu);
            namespace.ip(&format!("link set core0 address 02:00:00:00:00:0{number}"));
            core.ip(&format!("link set to{number} master bridge0"));
            Self { namespace, number, core_mtu }
        });
        (sides, core)
    }

    /// A configuration with the port `core`, the tunnel `far`, the port `ce` with the keys `port`, and
    /// the pseudowire `pw` between them with the keys `pseudowire`.
    pub(crate) fn config(&self, port: &str, pseudowire: &str) -> String {
        let (near, far, mtu) = (self.number, 3 - self.number, self.core_mtu);
        format!(
            "
local_labels: [100{near}]
ports:
  - {{ name: core, interface: core0, mtu: {mtu} }}
  - {{ name: ce, {port} }}
tunnels:
  - {{ name: far, port: core, next_hop_mac: \"02:00:00:00:00:0{far}\", labels: [100{far}] }}
pseudowires:
  - {{ name: pw, port: ce, tunnel: far, in_label: {near}00, out_label: {far}00, {pseudowire} }}
"
        )
    }
}

/// Two running PEs whose pseudowires are up, each with a UDP customer.
pub(crate) struct Pair {
    pub(crate) pes: [Pe; 2],
    pub(crate) customers: [Customer; 2],
}

impl Pair {
    /// The device key of each customer port.
    pub(crate) const UDP: &str = r#"udp: { local: "127.0.0.1:10001", remote: "127.0.0.1:10002" }"#;

    /// `port` and `pseudowire` are as for [`Side::config`]; `port` needs no device key.
    #[track_caller]
    pub(crate) fn start(lab: &Lab, core_mtu: usize, port: &str, pseudowire: &str) -> Self {
        let port = format!("{port}, {}", Self::UDP);
        Self::with(&Side::both(lab, core_mtu), |side| side.config(&port, pseudowire))
    }

    /// For any configuration that has a port with the device key [`Self::UDP`].
    #[track_caller]
    pub(crate) fn with(sides: &[Side; 2], config: impl Fn(&Side) -> String) -> Self {
        let customer = |side: &Side| Customer::new(&side.namespace, "127.0.0.1:10002", "127.0.0.1:10001");
        Self { customers: sides.each_ref().map(customer), pes: Self::start_pes(sides, config) }
    }

    /// Starts a PE on each side, and waits until their pseudowires are up.
    #[track_caller]
    pub(crate) fn start_pes(sides: &[Side; 2], config: impl Fn(&Side) -> String) -> [Pe; 2] {
        let mut pes = sides.each_ref().map(|side| Pe::spawn(&side.namespace, &config(side)));
        pes.iter_mut().for_each(Pe::wait_ready);
        pes.iter().for_each(Pe::wait_up);
        pes
    }

    /// Checks that the frames cross unchanged, one way and then the other.
    #[track_caller]
    pub(crate) fn carry_both_ways(&self, frames: &[Vec<u8>]) {
        let [a, b] = &self.customers;
        a.carry_to(b, frames);
        b.carry_to(a, frames);
    }
}

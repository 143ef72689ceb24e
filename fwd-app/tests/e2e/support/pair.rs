//! Sets up the usual topology: two PEs, each in its own namespace, joined by a veth pair as their core.
//!
//! [`Pair::start`] suits a test with one pseudowire. Any other test makes the [`Side`]s, and passes its own
//! configuration to [`Pair::with`].

use super::{Customer, Lab, Namespace, Pe, veth};

/// One PE's namespace, in which the core is the interface `core0`.
pub(crate) struct Side {
    pub(crate) namespace: Namespace,
    /// The PE's number, 1 or 2, from which its MAC address and labels are derived.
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

    /// Makes both sides with a bridge between them, and also returns the bridge's namespace. The bridge's
    /// ports are `to1` and `to2`.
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

    /// Returns a configuration with the port `core`, the tunnel `far`, the port `ce` and the pseudowire `pw`.
    /// `port` has more keys for `ce`, and `pseudowire` more keys for `pw`.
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

    /// Starts two PEs. `port` and `pseudowire` are as for [`Side::config`], but `port` needs no device key.
    #[track_caller]
    pub(crate) fn start(lab: &Lab, core_mtu: usize, port: &str, pseudowire: &str) -> Self {
        let port = format!("{port}, {}", Self::UDP);
        Self::with(&Side::both(lab, core_mtu), |side| side.config(&port, pseudowire))
    }

    /// Starts two PEs with any configuration that has a port with the device key [`Self::UDP`].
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

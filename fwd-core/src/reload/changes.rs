//! A reload in words.

use super::seating::Entry;
use super::{Fate, Reload};
use crate::config::{Config, NextHop, Port, Pseudowire, Tunnel};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Add,
    Change,
    Remove,
}

impl Verb {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::Change => "change",
            Self::Remove => "remove",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    pub verb: Verb,
    /// `setting`, `port`, `tunnel` or `pseudowire`.
    pub kind: &'static str,
    pub name: String,
    /// What differs. Nothing does in what merely shares the fate of its port or tunnel.
    pub keys: Vec<&'static str>,
    /// What traffic or a neighbour will notice.
    pub disturbance: Option<&'static str>,
}

pub(super) trait Differences {
    /// In the words of the file.
    fn differences(&self, other: &Self) -> Vec<&'static str>;
}

/// Names every field, so that a new one cannot be forgotten.
macro_rules! differences {
    ($kind:ident { $($field:ident $(: $key:literal)?),* }) => {
        impl Differences for $kind {
            fn differences(&self, other: &Self) -> Vec<&'static str> {
                let Self { name: _, $($field),* } = self;
                let keys = [$((*$field != other.$field).then_some([$($key,)? stringify!($field)][0])),*];
                keys.into_iter().flatten().collect()
            }
        }
    };
}

differences!(Port {
    link,
    device,
    role,
    vlan,
    mac,
    mtu,
    addresses: "address",
    lcore,
    queues,
    address_length,
    lmi,
    shape
});
differences!(Tunnel { port, next_hop, mtu, labels, encap, peer });
differences!(Pseudowire {
    pw_type: "type",
    port,
    tunnel,
    circuit,
    binding: "labels",
    mtu,
    control_word,
    dialect,
    inner_ip,
    length_counts,
    sequencing,
    resync_after,
    unexpected_sequence,
    fragmentation,
    flow_label,
    ttl,
    pw_ttl,
    qos,
    max_cells,
    cell_timeout,
    police,
    congestion,
    status,
    bfd,
    requested_vlan
});

impl Reload {
    /// Settings, then ports, tunnels and pseudowires. It is empty if the file says what is running.
    pub fn changes(&self, running: &Config) -> Vec<Change> {
        let file = &self.config;
        let settings =
            [("local_labels", running.local_labels != file.local_labels), ("ldp", running.ldp != file.ldp)];
        let setting = |(name, _): (&str, _)| Change {
            verb: Verb::Change,
            kind: "setting",
            name: name.into(),
            keys: Vec::new(),
            disturbance: None,
        };
        let mut changes: Vec<_> = settings.into_iter().filter(|&(_, differs)| differs).map(setting).collect();
        list(&mut changes, "port", (&running.ports, &file.ports), &self.ports, of_port);
        list(&mut changes, "tunnel", (&running.tunnels, &file.tunnels), &self.tunnels, of_tunnel);
        let pseudowires = (&running.pseudowires[..], &file.pseudowires[..]);
        list(&mut changes, "pseudowire", pseudowires, &self.pseudowires, of_pseudowire);
        changes
    }
}

fn list<T: Entry + Differences>(
    changes: &mut Vec<Change>,
    kind: &'static str,
    (old, new): (&[T], &[T]),
    fates: &[Fate],
    disturbance: fn(Fate, &T, &T) -> Option<&'static str>,
) {
    let mut add = |verb, entry: &T, keys, disturbance| {
        changes.push(Change { verb, kind, name: entry.name().into(), keys, disturbance });
    };
    for (index, (&fate, new)) in fates.iter().zip(new).enumerate() {
        if matches!(fate, Fate::Removed | Fate::Reassigned) {
            add(Verb::Remove, &old[index], Vec::new(), None);
        }
        if fate.is_newcomer() {
            add(Verb::Add, new, Vec::new(), None);
        } else if matches!(fate, Fate::Changed | Fate::Rebuilt) {
            let keys = old[index].differences(new);
            if fate == Fate::Rebuilt || !keys.is_empty() {
                add(Verb::Change, new, keys, disturbance(fate, &old[index], new));
            }
        }
    }
}

fn of_port(fate: Fate, old: &Port, new: &Port) -> Option<&'static str> {
    match fate {
        Fate::Rebuilt => Some("it closes and opens again"),
        _ => (old.lmi != new.lmi).then_some("LMI starts afresh"),
    }
}

fn of_tunnel(_: Fate, old: &Tunnel, new: &Tunnel) -> Option<&'static str> {
    let has_moved = (old.port, old.next_hop) != (new.port, new.next_hop);
    (has_moved && !matches!(new.next_hop, NextHop::Mac(_)))
        .then_some("it is down until its next hop is resolved")
}

fn of_pseudowire(fate: Fate, old: &Pseudowire, new: &Pseudowire) -> Option<&'static str> {
    match fate {
        Fate::Rebuilt => Some("it stops and starts afresh"),
        _ => (old.bfd != new.bfd).then_some("BFD starts afresh"),
    }
}

//! Compares two versions of an entry, and names the configuration keys in which they differ.
//!
//! Each comparison lists every field of its type in a pattern, so that a field which is added to the model
//! and forgotten here does not compile.

use crate::model::{Ac, CrossConnect, EndpointRef, Model, Port, Pw, PwFormat, Side, Tunnel, XcId};

pub(super) type Keys = Vec<&'static str>;

/// Returns the keys of the fields in which `$old` and `$new` differ. A field's key is its own name, unless
/// another follows it.
macro_rules! differing {
    ($old:expr, $new:expr, $kind:ident { $($field:ident $(: $key:literal)?),* } ignoring $($ignored:ident),*) => {{
        let ($kind { $($field,)* $($ignored: _,)* }, new) = ($old, $new);
        let keys = [$((*$field != new.$field).then_some([$($key,)? stringify!($field)][0])),*];
        keys.into_iter().flatten().collect::<Keys>()
    }};
}

pub(super) fn of_port(old: &Port, new: &Port) -> Keys {
    differing!(old, new, Port {
        link, device, role, vlan, mac, mtu, addresses: "address", lcore, queues, address_length, lmi, shape
    } ignoring name)
}

pub(super) fn of_tunnel(old: &Tunnel, new: &Tunnel) -> Keys {
    let Tunnel { name: _, kind, ends, paths, home_port, mtu, peer } = old;
    let paths_differ_in =
        |differs: fn(&_, &_) -> bool| paths.iter().zip(&new.paths).any(|(a, b)| differs(a, b));
    let pushes_labels = |tunnel: &Tunnel| tunnel.paths.iter().any(|path| !path.labels.is_empty());
    let keys = [
        ("port", *home_port != new.home_port || paths_differ_in(|a, b| a.port != b.port)),
        ("next_hop", paths.len() != new.paths.len() || paths_differ_in(|a, b| a.gateway != b.gateway)),
        ("mtu", *mtu != new.mtu),
        ("labels", pushes_labels(old) != pushes_labels(new) || paths_differ_in(|a, b| a.labels != b.labels)),
        ("encap", (*kind, *ends) != (new.kind, new.ends)),
        ("peer", *peer != new.peer),
    ];
    keys.into_iter().filter_map(|(key, differs)| differs.then_some(key)).collect()
}

/// The order in which the keys of a cross-connect are listed. `pwfwd reload` shows it, so it does not change.
#[rustfmt::skip]
const ORDER: [&str; 25] = [
    "type", "cell_mode", "port", "tunnel", "circuit", "labels", "mtu", "control_word", "dialect", "inner_ip",
    "length_counts", "sequencing", "resync_after", "unexpected_sequence", "fragmentation", "flow_label",
    "ttl", "pw_ttl", "qos", "max_cells", "cell_timeout", "police", "congestion", "status", "bfd",
];

/// Compares the cross-connect `xc` and both of its ends in two models. Keys that [`ORDER`] lacks come last.
pub(super) fn of_cross_connect(old: &Model, new: &Model, xc: XcId) -> Keys {
    let (before, after) = (&old.cross_connects[xc], &new.cross_connects[xc]);
    let mut keys = differing!(before, after, CrossConnect { pw_type: "type", mtu } ignoring name, a, b);
    let may_differ_in_cell_mode = before.as_pseudowire().is_none() && before.pw_type == after.pw_type;
    for side in Side::BOTH {
        let of_end = match (old.endpoint(before.end(side)), new.endpoint(after.end(side))) {
            (EndpointRef::Ac(old), EndpointRef::Ac(new)) => of_ac(old, new),
            (EndpointRef::Pw(old), EndpointRef::Pw(new)) => of_pw(old, new, may_differ_in_cell_mode),
            _ => vec![side.name()],
        };
        for key in of_end {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
    }
    keys.sort_by_key(|key| ORDER.iter().position(|listed| listed == key).unwrap_or(ORDER.len()));
    keys
}

fn of_ac(old: &Ac, new: &Ac) -> Keys {
    differing!(old, new, Ac { port, circuit, police } ignoring inbound)
}

fn of_pw(old: &Pw, new: &Pw, may_differ_in_cell_mode: bool) -> Keys {
    let mut keys = differing!(&old.format, &new.format, PwFormat {
        control_word, dialect, inner_ip, length_counts, sequencing, fragmentation, flow_label, max_cells,
        requested_vlan
    } ignoring);
    keys.extend(differing!(old, new, Pw {
        tunnel, demux: "labels", resync_after, unexpected_sequence, ttl, pw_ttl, qos, cell_timeout, congestion,
        status, bfd
    } ignoring inbound, type_code, format));
    // The type code follows from `type` and the circuit. A stitched segment has `cell_mode` for a circuit.
    keys.extend((may_differ_in_cell_mode && old.type_code != new.type_code).then_some("cell_mode"));
    keys
}

//! Reads each item of `pseudowires`, and expands its `count` into that many [`Pseudowire`]s.
//!
//! `type`, `port` and `tunnel` are read first, because they decide which other keys apply. Every key is read
//! before any error is returned, so that one run reports all of an item's errors.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::context::Context;
use super::format::{self, Format};
use super::{channel, l2tp, traffic};
use crate::config::cross_connect::circuit::{self, Circuits};
use crate::config::cross_connect::count::{Count, Numbering};
use crate::config::cross_connect::demux::{self, DemuxDraft};
use crate::config::cross_connect::sizes::{self, CELL_LEN, Sizes};
use crate::config::cross_connect::usage::Usage;
use crate::config::cross_connect::{payload, police};
use crate::config::file::Pseudowire;
use crate::config::ports::PortDraft;
use crate::config::problem::{Checked, Quoted, attempt};
use crate::config::quantity;
use crate::config::scalar::{self, number};
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::config::topology::Topology;
use crate::config::tunnels::is_l2tp;
use crate::model::{CircuitId, Demux, MAX_MTU, PwType};
use crate::payload::{CircuitKeys, Spec};

#[rustfmt::skip]
const KEYS: Keys = &[
    "name", "type", "port", "tunnel", "count", "mtu",
    "dlci", "vlan", "inner_vlan", "vpi", "vci", "max_cells", "cell_timeout",
    "in_label", "out_label", "pw_id", "l2tp", "ttl", "pw_ttl",
    "control_word", "dialect", "inner_ip", "length_counts", "sequencing", "resync_after",
    "unexpected_sequence", "fragmentation", "flow_label",
    "qos", "police", "congestion", "status", "bfd",
];
/// The keys that apply only on an MPLS tunnel.
const MPLS_KEYS: Keys =
    &["in_label", "out_label", "pw_id", "pw_ttl", "control_word", "inner_ip", "length_counts"];

const DEFAULT_CELL_TIMEOUT: Duration = Duration::from_millis(1);
const MAX_CELL_TIMEOUT: Duration = Duration::from_secs(1);

/// Reads the `pseudowires` of `root`, and records in `usage` what they use.
pub(in crate::config) fn read(
    root: &Section,
    topology: &Topology,
    usage: &mut Usage,
) -> Checked<Vec<Pseudowire>> {
    let mut pseudowires = Vec::new();
    let items = root.sections("pseudowires", KEYS)?.map(|section| {
        let (first, numbering) = read_item(section?, topology, usage)?;
        pseudowires.extend(numbering.names(&first.name).zip(0..).map(|(name, step)| Pseudowire {
            name,
            circuit: circuit::nth(first.circuit, step),
            binding: demux::nth(&first.binding, step),
            ..first
        }));
        Ok(())
    });
    items.fold(Ok(()), Result::and)?;
    Ok(pseudowires)
}

/// Returns the item's first pseudowire under the item's own name, and how all its pseudowires are named.
fn read_item(
    mut section: Section,
    topology: &Topology,
    usage: &mut Usage,
) -> Checked<(Pseudowire, Numbering)> {
    let name = section.required("name", "a name for metrics and logs", scalar::name);
    let pw_type = payload::pw_type(&section);
    let spec = pw_type.map(PwType::spec);
    let port = circuit::port(&section, topology);
    let port = port.and_then(|index| check_link(&section, &topology.ports[index], spec).map(|()| index));
    let tunnel = topology.tunnel_names.resolve(&section, "tunnel");
    let ip_encap = tunnel.and_then(|index| topology.tunnels[index].ip_encap);
    discard_inapplicable_keys(&mut section, spec, ip_encap.map(is_l2tp));

    let section = &section;
    let context = Context {
        section,
        spec,
        over_l2tp: ip_encap.map(is_l2tp),
        over_plain_mpls: ip_encap.map(|ip_encap| ip_encap.is_none()),
    };
    let count = usage.reserve(section, "pseudowires");
    // If `count` is invalid, the first pseudowire is still checked.
    let wanted = Count { item: section, end: None, value: count.unwrap_or(None).unwrap_or(1) };
    let circuits = read_circuits(context, port.map(|index| &topology.ports[index]), wanted);
    // If the circuits are invalid, `count` may be the cause, so it is not blamed again for the labels.
    let claimed = Count { value: circuits.map_or(1, |circuits| circuits.count), ..wanted };
    let (demux, sublayer) =
        read_demux(context, tunnel.and_then(|index| topology.tunnels[index].peer), claimed);
    let numbering =
        count.and_then(|count| Ok(Numbering { first: circuit::counted_key(circuits?.first).1, count }));
    let owner = section.to_string().into();
    attempt(|| usage.claim_names(section, &owner, &name.clone()?, numbering));
    attempt(|| usage.claim_circuits(section, &owner, topology, port?, circuits?, describe));
    usage.claim_demux(section, &owner, tunnel, &demux, claimed.value);

    let format = Format::read(context, sublayer);
    let police = police::read(section);
    let qos = traffic::qos(context, police, format.sequencing);
    let congestion = traffic::congestion(section, format.sequencing);
    let status = channel::status(context, format.dialect);
    let ttl = section.or("ttl", u8::MAX, number(1..=u8::MAX));
    let pw_ttl = section.or("pw_ttl", u8::MAX, number(2..=u8::MAX));
    let max_cells = section.or("max_cells", 1, number(1..=MAX_MTU / CELL_LEN));
    let cell_timeout = section.or("cell_timeout", DEFAULT_CELL_TIMEOUT, quantity::duration(MAX_CELL_TIMEOUT));
    let mtu = sizes::mtu(section, spec, max_cells);

    let first = Pseudowire {
        name: name?,
        pw_type: pw_type?,
        port: port?,
        tunnel: tunnel?,
        circuit: circuits?.first,
        binding: demux.finish()?,
        mtu: mtu?,
        control_word: format.control_word?,
        dialect: format.dialect?,
        inner_ip: format.inner_ip?,
        length_counts: format.length_counts?,
        sequencing: format.sequencing?,
        resync_after: format.resync_after?,
        unexpected_sequence: format.unexpected_sequence?,
        fragmentation: format.fragmentation?,
        flow_label: format.flow_label?,
        ttl: ttl?,
        pw_ttl: pw_ttl?,
        qos: qos?,
        max_cells: max_cells?,
        cell_timeout: cell_timeout?,
        police: police?,
        congestion: congestion?,
        status: status?,
        bfd: format.bfd?,
        requested_vlan: None,
    };
    check_sizes(section, &first, topology);
    demux::warn_if_never_signalled(section, topology.purpose);
    Ok((first, numbering?))
}

/// Checks that `port` has the link that the item's type needs.
fn check_link(section: &Section, port: &PortDraft, spec: Checked<Spec>) -> Checked<()> {
    let name = Quoted(section.peek("port").unwrap_or_default());
    let (Ok(spec), Ok(link)) = (spec, port.link) else { return port.link.map(drop) };
    let (needed, found) = (spec.link.name(), link.name());
    let fault = format_args!(
        "{} needs a port with `link: {needed}`, and {name} has `link: {found}`; change one of them",
        spec.name
    );
    section.ensure(spec.link == link, "type", fault)
}

/// Reports the keys that belong to other types, or to the other kind of tunnel.
fn discard_inapplicable_keys(section: &mut Section, spec: Checked<Spec>, over_l2tp: Checked<bool>) {
    if let Ok(spec) = spec {
        let to_type = format_args!("to type {}", spec.name);
        let own = circuit::keys(spec.circuit_keys);
        for key in circuit::KEYS.iter().filter(|key| !own.contains(key)) {
            section.discard(&[key], to_type);
        }
        if spec.circuit_keys != CircuitKeys::Cells {
            section.discard(&["max_cells", "cell_timeout"], to_type);
        }
    }
    match over_l2tp {
        Ok(true) => section.discard(MPLS_KEYS, "on an L2TPv3 tunnel, which takes `l2tp`"),
        Ok(false) => section.discard(&["l2tp"], "on an MPLS tunnel, which takes `in_label` and `out_label`"),
        Err(_) => {}
    }
}

fn read_circuits(context: Context, port: Checked<&PortDraft>, count: Count) -> Checked<Circuits> {
    let circuits = Circuits::read(context.section, context.spec?.circuit_keys, port, count)?;
    if circuits.first == CircuitId::WholePort {
        context.section.refuse(&["count"], "to a pseudowire that takes a whole port")?;
    }
    Ok(circuits)
}

/// Returns the first pseudowire's demultiplexer, and the value of `l2tp.sublayer` if it is given. `peer` is
/// that of the item's tunnel.
fn read_demux(
    context: Context,
    peer: Checked<Option<Ipv4Addr>>,
    count: Count,
) -> (DemuxDraft, Checked<Option<bool>>) {
    let section = context.section;
    // If the tunnel is unknown, the keys show which kind of tunnel was meant.
    if context.over_l2tp.unwrap_or(section.has("l2tp")) {
        return l2tp::read(context, count);
    }
    let demux = match section.given("l2tp") {
        // An `l2tp` that was refused stands in the place of the labels, so they are not reported as missing.
        Err(reported) if !demux::has_labels(section) && !section.has("pw_id") => {
            DemuxDraft::invalid(reported)
        }
        _ => DemuxDraft::read_mpls(section, peer, count),
    };
    (demux, Ok(None))
}

/// Words a circuit of the item's port for an error message.
fn describe(circuit: CircuitId) -> String {
    if circuit == CircuitId::WholePort { "this port".into() } else { circuit.to_string() }
}

fn check_sizes(section: &Section, pseudowire: &Pseudowire, topology: &Topology) {
    let Pseudowire { pw_type, mtu, circuit, max_cells, .. } = *pseudowire;
    let sizes = Sizes { item: section, spec: pw_type.spec(), mtu, circuit: Some(circuit), max_cells };
    attempt(|| check_tunnel(sizes, pseudowire, topology));
    sizes.check_port(pseudowire.port, topology);
    sizes.check_contract(section, pseudowire.police);
}

/// Checks that the pseudowire's largest packet fits its tunnel, unless it can be sent in fragments.
fn check_tunnel(sizes: Sizes, pseudowire: &Pseudowire, topology: &Topology) -> Checked<()> {
    let tunnel = topology.tunnels[pseudowire.tunnel].finish()?;
    let overhead = sizes::overhead(sizes.item, &tunnel, pseudowire.overhead(&tunnel))?;
    // L2TPv3 carries a Frame Relay frame with its address (RFC 4591), which `mtu` does not count.
    let address_len = match (&pseudowire.binding, pseudowire.circuit) {
        (Demux::L2tp(_), CircuitId::Dlci(_)) => topology.ports[pseudowire.port].address_length?.octets(),
        _ => 0,
    };
    let needed = overhead + address_len + sizes.largest_payload();
    // On a busy circuit every packet has `max_cells` cells, so all would be dropped. That is an error.
    if sizes.spec.circuit_keys == CircuitKeys::Cells
        && let Some(fault) = sizes::tunnel_too_small(&tunnel, needed)
    {
        let (cells, fitting) =
            (sizes.max_cells, (usize::from(tunnel.mtu) - overhead) / usize::from(CELL_LEN));
        return Err(sizes
            .item
            .error("max_cells", format_args!("{cells} cells {fault}, or keep to {fitting}")));
    }
    if !pseudowire.fragmentation {
        sizes.check_tunnel(&tunnel, needed);
    }
    Ok(())
}

/// Returns the shape of one item.
pub(in crate::config) fn schema() -> Schema {
    let own = Schema::mapping(KEYS).with("l2tp", l2tp::schema()).with("police", police::schema());
    channel::schema(traffic::schema(format::schema(payload::schema(own))))
}

//! Reads a connection between two pseudowire segments, which the PE stitches into one pseudowire (RFC 6073).
//!
//! The PE swaps the pseudowire label and leaves the rest of each packet alone. The payload type and the use
//! of the control word must therefore be the same on both segments, and are keys of the item, not of its
//! ends.

use super::draft::{Context, Draft};
use crate::config::cross_connect::demux::{self, DemuxDraft};
use crate::config::cross_connect::payload;
use crate::config::cross_connect::sizes::{self, CELL_LEN, Sizes};
use crate::config::cross_connect::usage::Usage;
use crate::config::file::ConnectionEnd;
use crate::config::problem::{Checked, Quoted, attempt};
use crate::config::scalar::{choice, number};
use crate::config::schema::Schema;
use crate::config::section::Section;
use crate::config::topology::Topology;
use crate::config::tunnels::is_l2tp;
use crate::model::{CircuitId, Demux, PwType, Side};
use crate::payload::{CircuitKeys, Spec};
use crate::wire::{control_word, mpls};

/// The values of `cell_mode`, each with a circuit of the kind that the two terminating PEs then have. LDP's
/// type code for cell relay depends on that kind (RFC 4446 §3.2), but not on the circuit's numbers.
const CELL_MODES: &[(&str, CircuitId)] =
    &[("port", CircuitId::WholePort), ("vp", CircuitId::Vp(0)), ("vc", CircuitId::Vc { vpi: 0, vci: 0 })];

/// One end as it was read. Each field is valid or invalid by itself.
struct Segment<'a> {
    section: &'a Section<'a>,
    /// The index of the end's tunnel.
    tunnel: Checked<usize>,
    demux: DemuxDraft,
    ttl: Checked<u8>,
    status: Checked<bool>,
}

impl<'a> Segment<'a> {
    fn read(context: Context<'a>, side: Side) -> Checked<Self> {
        let (section, topology) = (context.end(side)?, context.topology);
        let named = topology.tunnel_names.resolve(section, "tunnel");
        let is_mpls = named.map_or(Ok(()), |index| refuse_l2tp(section, topology, index));
        let tunnel = is_mpls.and(named);
        let demux = match is_mpls {
            // Labels are not reported as missing on a tunnel that cannot have any.
            Err(reported) if !demux::has_labels(section) => DemuxDraft::invalid(reported),
            _ => {
                let peer = tunnel.and_then(|index| topology.tunnels[index].peer);
                DemuxDraft::read_mpls(section, peer, context.count_at(side))
            }
        };
        demux::warn_if_never_signalled(section, topology.purpose);
        let (ttl, status) =
            (section.or("ttl", u8::MAX, number(1..=u8::MAX)), demux::status(section, Ok(None)));
        Ok(Self { section, tunnel, demux, ttl, status })
    }

    fn finish(&self, type_code: u16, control_word: bool) -> Checked<ConnectionEnd> {
        let (tunnel, demux) = (self.tunnel?, self.demux.finish()?);
        Ok(ConnectionEnd::Segment {
            tunnel,
            demux,
            type_code,
            control_word,
            ttl: self.ttl?,
            status: self.status?,
        })
    }
}

pub(super) fn read(context: Context, usage: &mut Usage) -> Draft {
    let item = context.item;
    let pw_type = payload::pw_type(item);
    let spec = pw_type.map(PwType::spec);
    let control_word = payload::control_word(item, spec, None);
    let type_code = type_code(item, spec);
    let mtu = sizes::mtu(item, spec, Ok(1));

    let segments = Side::BOTH.map(|side| Segment::read(context, side));
    let [a, b] = segments.each_ref().map(|segment| segment.as_ref().map_err(|&reported| reported));
    let distinct = a.and_then(|a| Ok([a, b?])).map_or(Ok(()), |pair| check_distinct(item, pair));
    for Segment { section, tunnel, demux, .. } in [a, distinct.and(b)].into_iter().flatten() {
        usage.claim_demux(section, &section.to_string().into(), *tunnel, demux, context.count);
    }
    attempt(|| check_tunnels(context, spec?, mtu?, control_word?, [a, b]));
    Draft {
        number: a.and_then(|a| a.demux.local_number()),
        pw_type,
        mtu,
        ends: [a, b].map(|segment| segment?.finish(type_code?, control_word?)),
    }
}

fn refuse_l2tp(end: &Section, topology: &Topology, tunnel: usize) -> Checked<()> {
    let name = Quoted(end.peek("tunnel").unwrap_or_default());
    let fault = format_args!("{name} is an L2TPv3 tunnel, and only MPLS is stitched; name an MPLS tunnel");
    end.ensure(!is_l2tp(topology.tunnels[tunnel].ip_encap?), "tunnel", fault)
}

/// Returns the number by which LDP names the item's type, which for cell relay depends on `cell_mode`.
fn type_code(item: &Section, spec: Checked<Spec>) -> Checked<u16> {
    if let Some(spec) = spec.ok().filter(|spec| spec.circuit_keys != CircuitKeys::Cells) {
        item.refuse(&["cell_mode"], format_args!("to type {}", spec.name))?;
    }
    let circuit = item.or("cell_mode", CircuitId::WholePort, choice(CELL_MODES))?;
    Ok((spec?.type_code)(circuit))
}

/// Checks that the two ends are not the same segment. Ends that share only one label, or that overlap through
/// `count`, are found when their labels are claimed.
fn check_distinct(item: &Section, [a, b]: [&Segment; 2]) -> Checked<()> {
    let segment = match (a.demux.finish(), b.demux.finish()) {
        (demux_a, demux_b) if demux_a != demux_b => return Ok(()),
        (Ok(Demux::Signalled { peer, pw_id }), _) => format!("`pw_id` {pw_id} towards {peer}"),
        (Ok(Demux::Labels { in_label, .. }), _) if a.tunnel.is_ok() && a.tunnel == b.tunnel => {
            format!(
                "`in_label` {in_label} on tunnel {}",
                Quoted(a.section.peek("tunnel").unwrap_or_default())
            )
        }
        _ => return Ok(()),
    };
    let advice = "a segment cannot be connected to itself, so give one end other labels or another `pw_id`";
    Err(item.error("b", format_args!("ends `a` and `b` are both the segment with {segment}; {advice}")))
}

/// Checks that the largest packet fits the tunnel of each segment, and that a short one can be unpadded.
fn check_tunnels(
    context: Context,
    spec: Spec,
    mtu: u16,
    control_word: bool,
    segments: [Checked<&Segment>; 2],
) -> Checked<()> {
    let Context { item, topology, .. } = context;
    // The terminating PEs decide how many cells a packet has, so it may have as many as `mtu` holds.
    let sizes = Sizes { item, spec, mtu, circuit: None, max_cells: mtu / CELL_LEN };
    let ends = segments.into_iter().flatten().filter_map(|end| Some((end.section, end.tunnel.ok()?)));
    let mut ends: Vec<_> = ends.collect();
    // A tunnel that has both segments gets one warning.
    ends.dedup_by_key(|&mut (_, tunnel)| tunnel);
    if ends.iter().any(|&(_, tunnel)| topology.tunnels[tunnel].ip_encap == Ok(None)) {
        payload::warn_of_padding(item, spec, control_word);
    }
    let check = |(end, tunnel): (&Section, usize)| {
        let tunnel = topology.tunnels[tunnel].finish()?;
        let headers = tunnel.overhead() + mpls::ENTRY_LEN + control_word::LEN * usize::from(control_word);
        sizes.check_tunnel(&tunnel, sizes::overhead(end, &tunnel, headers)? + sizes.largest_payload());
        Ok(())
    };
    ends.into_iter().map(check).fold(Ok(()), Result::and)
}

/// Sets the shape of `cell_mode` in the schema of an item.
pub(super) fn schema(item: Schema) -> Schema {
    item.with("cell_mode", Schema::choice(CELL_MODES))
}

//! The items of `pseudowires`.

mod binding;
mod channel;
mod circuit;
mod format;
mod sizes;
mod traffic;
mod usage;

use std::net::Ipv4Addr;
use std::time::Duration;

use self::circuit::Circuits;
use self::format::Format;
use self::usage::Usage;
use super::ports::PortDraft;
use super::problem::{Checked, Quoted, attempt};
use super::scalar::{self, choice, number};
use super::schema::Schema;
use super::section::{Keys, Section};
use super::topology::Topology;
use super::tunnels::is_l2tp;
use super::{MAX_MTU, MAX_PSEUDOWIRES, Pseudowire, Purpose, Role, quantity};
use crate::payload::{CircuitKeys, PwType, Spec};

#[rustfmt::skip]
const KEYS: Keys = &[
    "name", "type", "port", "tunnel", "count", "mtu",
    "dlci", "vlan", "inner_vlan", "vpi", "vci", "max_cells", "cell_timeout",
    "in_label", "out_label", "pw_id", "l2tp", "ttl", "pw_ttl",
    "control_word", "dialect", "inner_ip", "length_counts", "sequencing", "resync_after",
    "unexpected_sequence", "fragmentation", "flow_label",
    "qos", "police", "congestion", "status", "bfd",
];
const MPLS_KEYS: Keys =
    &["in_label", "out_label", "pw_id", "pw_ttl", "control_word", "inner_ip", "length_counts"];

const DEFAULT_CELL_TIMEOUT: Duration = Duration::from_millis(1);
const MAX_CELL_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) fn read(root: &Section, topology: &Topology, local_labels: &[u32]) -> Checked<Vec<Pseudowire>> {
    let types: Vec<_> = PwType::ALL.iter().map(|&pw_type| (pw_type.spec().name, pw_type)).collect();
    let mut reader = Reader {
        topology,
        types,
        usage: Usage::new(local_labels),
        pseudowires: Vec::new(),
        room: Ok(MAX_PSEUDOWIRES),
    };
    root.sections("pseudowires", KEYS)?.map(|section| reader.read(section?)).fold(Ok(()), Result::and)?;
    Ok(reader.pseudowires)
}

struct Reader<'a> {
    topology: &'a Topology<'a>,
    types: Vec<(&'static str, PwType)>,
    usage: Usage,
    pseudowires: Vec<Pseudowire>,
    /// How many more pseudowires the PE can hold.
    room: Checked<usize>,
}

/// What an item's other keys are judged by.
#[derive(Clone, Copy)]
struct Context<'a> {
    section: &'a Section<'a>,
    spec: Checked<Spec>,
    port: Checked<&'a PortDraft<'a>>,
    over_l2tp: Checked<bool>,
    over_plain_mpls: Checked<bool>,
    /// Of the tunnel.
    peer: Checked<Option<Ipv4Addr>>,
}

impl Reader<'_> {
    fn read(&mut self, mut section: Section) -> Checked<()> {
        let topology = self.topology;
        let name = section.required("name", "a name for metrics and logs", scalar::name);
        let pw_type =
            section.required("type", "what it carries, like fr-dlci or ethernet", choice(&self.types));
        let spec = pw_type.map(PwType::spec);
        let port = topology.port_names.resolve(&section, "port");
        let port = port.and_then(|index| check_port(&section, &topology.ports[index], spec).map(|()| index));
        let tunnel = topology.tunnel_names.resolve(&section, "tunnel");
        let ip_encap = tunnel.and_then(|index| topology.tunnels[index].ip_encap);
        discard_foreign_keys(&mut section, spec, ip_encap.map(is_l2tp));

        let section = &section;
        let context = Context {
            section,
            spec,
            port: port.map(|index| &topology.ports[index]),
            over_l2tp: ip_encap.map(is_l2tp),
            over_plain_mpls: ip_encap.map(|ip_encap| ip_encap.is_none()),
            peer: tunnel.and_then(|index| topology.tunnels[index].peer),
        };
        let count = self.count(section);
        // Where `count` is wrong, the first pseudowire can still be checked.
        let circuits = Circuits::read(context, count.unwrap_or(None));
        let claimed = circuits.map_or(1, |circuits| circuits.count);
        let (binding, sublayer) = binding::read(context, claimed);
        let owner = section.to_string().into();
        attempt(|| self.usage.claim_names(section, &owner, &name.clone()?, count.and(circuits)));
        attempt(|| self.usage.claim_circuits(section, &owner, topology, port?, circuits?));
        self.usage.claim_binding(section, &owner, tunnel, &binding, claimed);

        let format = Format::read(context, sublayer);
        let police = traffic::police(section);
        let qos = traffic::qos(context, police, format.sequencing);
        let congestion = traffic::congestion(section, format.sequencing);
        let status = channel::status(context, format.dialect);
        let ttl = section.or("ttl", u8::MAX, number(1..=u8::MAX));
        let pw_ttl = section.or("pw_ttl", u8::MAX, number(2..=u8::MAX));
        let max_cells = section.or("max_cells", 1, number(1..=MAX_MTU / sizes::CELL_LEN));
        let cell_timeout =
            section.or("cell_timeout", DEFAULT_CELL_TIMEOUT, quantity::duration(MAX_CELL_TIMEOUT));
        let mtu = sizes::mtu(context, max_cells);

        let first = Pseudowire {
            name: name?,
            pw_type: pw_type?,
            port: port?,
            tunnel: tunnel?,
            circuit: circuits?.first,
            binding: binding.finish()?,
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
        sizes::check(section, &first, topology);
        if topology.purpose == Purpose::Replay && section.has("pw_id") {
            let fault = "gets no labels in a replay, so its frames drop as `pw_down`";
            section.warn("pw_id", format_args!("{fault}; give `in_label` and `out_label` instead"));
        }
        self.pseudowires.extend(expand(first, count.and(circuits)?));
        Ok(())
    }

    /// Reads `count`, and takes that many places before any work is done for them.
    fn count(&mut self, section: &Section) -> Checked<Option<u32>> {
        let count = section.optional("count", number(1..=MAX_PSEUDOWIRES as u32))?;
        self.room = self.room?.checked_sub(count.unwrap_or(1) as usize).ok_or_else(|| {
            section.error(
                "count",
                format_args!("makes more than {MAX_PSEUDOWIRES} pseudowires in all; use fewer"),
            )
        });
        self.room.map(|_| count)
    }
}

fn check_port(section: &Section, port: &PortDraft, spec: Checked<Spec>) -> Checked<()> {
    let name = Quoted(section.peek("port").unwrap_or_default());
    let is_core = port.role == Ok(Some(Role::Core));
    section.ensure(
        !is_core,
        "port",
        format_args!("{name} is a core port; name the port that faces the customer"),
    )?;
    let (Ok(spec), Ok(link)) = (spec, port.link) else { return port.link.map(drop) };
    let (needed, found) = (spec.link.name(), link.name());
    let fault = format_args!(
        "{} needs a port with `link: {needed}`, and {name} has `link: {found}`; change one of them",
        spec.name
    );
    section.ensure(spec.link == link, "type", fault)
}

/// Refuses the keys of other types and of the other kind of tunnel.
fn discard_foreign_keys(section: &mut Section, spec: Checked<Spec>, over_l2tp: Checked<bool>) {
    if let Ok(spec) = spec {
        let where_not = format_args!("to type {}", spec.name);
        let own = circuit::keys(spec.circuit_keys);
        circuit::KEYS
            .iter()
            .filter(|key| !own.contains(key))
            .for_each(|key| section.discard(&[key], where_not));
        if spec.circuit_keys != CircuitKeys::Cells {
            section.discard(&["max_cells", "cell_timeout"], where_not);
        }
    }
    match over_l2tp {
        Ok(true) => section.discard(MPLS_KEYS, "on an L2TPv3 tunnel, which takes `l2tp`"),
        Ok(false) => section.discard(&["l2tp"], "on an MPLS tunnel, which takes `in_label` and `out_label`"),
        Err(_) => {}
    }
}

/// The pseudowires that one item stands for.
fn expand(first: Pseudowire, circuits: Circuits) -> impl Iterator<Item = Pseudowire> {
    (0..circuits.count).map(move |step| Pseudowire {
        name: circuits.name(&first.name, step),
        circuit: circuits.nth(step),
        binding: binding::nth(&first.binding, step),
        ..first
    })
}

pub(super) fn schema() -> Schema {
    let types = Schema::Choice(PwType::ALL.iter().map(|pw_type| pw_type.spec().name).collect());
    let own = Schema::mapping(KEYS).with("type", types);
    channel::schema(traffic::schema(format::schema(binding::schema(own))))
}

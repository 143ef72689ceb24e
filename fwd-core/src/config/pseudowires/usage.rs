//! What no two pseudowires may share: names, circuits, labels, ids and sessions.

use std::net::Ipv4Addr;

use super::binding::BindingDraft;
use super::circuit::{Circuits, counted};
use crate::config::CircuitId;
use crate::config::claims::{Claims, Owner};
use crate::config::problem::{Checked, Quoted};
use crate::config::section::Section;
use crate::config::topology::Topology;

#[derive(Default)]
pub(super) struct Usage {
    names: Claims<String>,
    /// By port.
    circuits: Claims<(usize, CircuitId)>,
    /// The whole ports and virtual paths of which a pseudowire has a part.
    divided: Claims<(usize, CircuitId)>,
    in_labels: Claims<u32>,
    local_sessions: Claims<u32>,
    /// By peer.
    pw_ids: Claims<(Ipv4Addr, u32)>,
    /// Labels or session ids, by tunnel.
    outgoing: Claims<(usize, u32)>,
}

impl Usage {
    pub(super) fn new(local_labels: &[u32]) -> Self {
        let mut usage = Self::default();
        usage.in_labels.claim(local_labels.iter().copied(), &"`local_labels`".into());
        usage
    }

    pub(super) fn claim_names(
        &mut self,
        section: &Section,
        owner: &Owner,
        stem: &str,
        circuits: Checked<Circuits>,
    ) -> Checked<()> {
        let clash = if section.given("count")? {
            let circuits = circuits?;
            self.names.claim((0..circuits.count).map(|step| circuits.name(stem, step)), owner)
        } else {
            self.names.claim([stem.to_owned()], owner)
        };
        let Some((name, other)) = clash else { return Ok(()) };
        Err(section
            .error("name", format_args!("{} is already a name of {other}; choose another", Quoted(&name))))
    }

    pub(super) fn claim_circuits(
        &mut self,
        section: &Section,
        owner: &Owner,
        topology: &Topology,
        port: usize,
        circuits: Circuits,
    ) -> Checked<()> {
        let (key, _) = counted(circuits.first);
        let each = || (0..circuits.count).map(move |step| (port, circuits.nth(step)));
        let wholes = || wholes_around(circuits.first).map(|whole| (port, whole));
        let around = wholes().find_map(|whole| Some((whole.1, self.circuits.owner(&whole)?.clone())));
        let within = each().find_map(|whole| Some((whole.1, self.divided.owner(&whole)?.clone())));
        if let Some((whole, other)) = around {
            let fault =
                format_args!("{other} already takes all of {}; use another, or divide it", describe(whole));
            return Err(section.error(key, fault));
        }
        if let Some((whole, other)) = within {
            let fault =
                format_args!("would take all of {}, where {other} has a part; use another", describe(whole));
            return Err(section.error(key, fault));
        }
        self.divided.claim(wholes(), owner);
        if let Some(((_, circuit), other)) = self.circuits.claim(each(), owner) {
            return Err(section
                .error(key, format_args!("{} is already used by {other}; use another", describe(circuit))));
        }
        check_own_traffic(section, topology, port, circuits)
    }

    pub(super) fn claim_binding(
        &mut self,
        section: &Section,
        owner: &Owner,
        tunnel: Checked<usize>,
        binding: &BindingDraft,
        count: u32,
    ) {
        let ids = |first: u32| first..=first + (count - 1);
        let binding = match *binding {
            BindingDraft::Static(ref binding) => binding,
            BindingDraft::Signalled(Err(_)) => return,
            BindingDraft::Signalled(Ok((peer, first))) => {
                if let Some(((_, id), other)) = self.pw_ids.claim(ids(first).map(|id| (peer, id)), owner) {
                    let fault =
                        format_args!("{id} is already used towards {peer} by {other}; choose a free one");
                    section.error("pw_id", fault);
                }
                return;
            }
        };
        let (incoming, [(in_key, in_what), (out_key, out_what)]) = match binding.cookies {
            None => (&mut self.in_labels, [("in_label", "label"), ("out_label", "label")]),
            Some(_) => (&mut self.local_sessions, [("l2tp", "local_session"), ("l2tp", "remote_session")]),
        };
        if let Ok(first) = binding.incoming
            && let Some((id, other)) = incoming.claim(ids(first), owner)
        {
            section
                .error(in_key, format_args!("{in_what} {id} is already used by {other}; choose a free one"));
        }
        if let (Ok(first), Ok(tunnel)) = (binding.outgoing, tunnel)
            && let Some(((_, id), other)) = self.outgoing.claim(ids(first).map(|id| (tunnel, id)), owner)
        {
            let advice = "the far PE needs one for each pseudowire";
            section.error(
                out_key,
                format_args!("{out_what} {id} is already used on this tunnel by {other}; {advice}"),
            );
        }
    }
}

/// The circuits that contain `circuit` and cannot be shared with it.
fn wholes_around(circuit: CircuitId) -> impl Iterator<Item = CircuitId> {
    let path = match circuit {
        CircuitId::Vc { vpi, .. } => Some(CircuitId::Vp(vpi)),
        _ => None,
    };
    (circuit != CircuitId::WholePort).then_some(CircuitId::WholePort).into_iter().chain(path)
}

fn describe(circuit: CircuitId) -> String {
    match circuit {
        CircuitId::WholePort => "this port".into(),
        CircuitId::Dlci(dlci) => format!("DLCI {dlci}"),
        CircuitId::Vlan(vlan) => format!("VLAN {vlan}"),
        CircuitId::QinQ { outer, inner } => format!("VLAN {inner} inside VLAN {outer}"),
        CircuitId::Vp(vpi) => format!("VPI {vpi}"),
        CircuitId::Vc { vpi, vci } => format!("VPI/VCI {vpi}/{vci}"),
    }
}

/// A pseudowire must leave the port its `via` circuits and the traffic of its `address`.
fn check_own_traffic(
    section: &Section,
    topology: &Topology,
    index: usize,
    circuits: Circuits,
) -> Checked<()> {
    let port = &topology.ports[index];
    let outer_vlans = match circuits.first {
        CircuitId::WholePort => {
            let user = match topology.riders.get(&index) {
                Some(&rider) => format!("carries {}", topology.ports[rider].section),
                None if port.addresses()?.is_empty() => return Ok(()),
                None => "has an `address`".to_owned(),
            };
            let fault =
                format_args!("would take all of a port that {user}; add a `vlan`, or use another port");
            return Err(section.error("port", fault));
        }
        CircuitId::Vlan(first) => first..first + circuits.count as u16,
        CircuitId::QinQ { outer, .. } => outer..outer + 1,
        _ => return Ok(()),
    };
    match port.vlan?.filter(|vlan| outer_vlans.contains(vlan) && topology.riders.contains_key(&index)) {
        Some(vlan) => {
            Err(section.error("vlan", format_args!("VLAN {vlan} is the port's own `vlan`; use another")))
        }
        None => Ok(()),
    }
}

//! What the OAM remembers across reloads and restarts: which ports speak LMI, and which circuit last had each
//! static label.
//!
//! Static labels are changed at the two PEs one after the other. In between, a label that has passed to
//! another circuit leads to the wrong customer. So a pseudowire with BFD that takes over another circuit's
//! label stays closed until its session is up. That alone is not enough if both of its labels were swapped,
//! since BFD then comes up with the other circuit's far end. The record therefore also has the BFD
//! discriminator of the far end that was last reached with each label, and that far end is refused.
//!
//! This relies on the far PE keeping its discriminators. This PE derives its own from the pseudowires' names
//! and a stored salt.
//!
//! In this file, *label* also stands for an L2TPv3 session id.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use fastrand::Rng;

use crate::control::stable_hash::{hash, mix};
use crate::model::{CircuitId, Demux, Endpoint, Model, PwId};

/// The circuit that last had a label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LabelHolder {
    /// A hash of the pseudowire's name, and one of its port and circuit.
    pub name: u64,
    pub circuit: u64,
    /// The outgoing label that the pseudowire used.
    pub out_label: u32,
    /// The BFD discriminator of the far end, or 0 if that is unknown.
    pub far_discriminator: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OamRecord {
    /// A random number that makes this PE's discriminators differ from those of another with the same names.
    /// It is 0 until one has been chosen.
    pub salt: u32,
    /// The names of the ports whose neighbour has spoken LMI.
    pub lmi_ports: BTreeSet<String>,
    /// Each key is a hash of a label, its direction and, for an outgoing one, where its tunnel leads.
    pub label_holders: BTreeMap<u64, LabelHolder>,
}

/// One change to an [`OamRecord`].
#[derive(Clone, Debug)]
pub struct OamUpdate(Change);

#[derive(Clone, Debug)]
enum Change {
    Salt(u32),
    LmiPort { name: String, has_spoken: bool },
    Holder { label: u64, holder: Option<LabelHolder> },
}

impl OamRecord {
    pub fn apply(&mut self, OamUpdate(change): OamUpdate) {
        match change {
            Change::Salt(salt) => self.salt = salt,
            Change::LmiPort { name, has_spoken: true } => _ = self.lmi_ports.insert(name),
            Change::LmiPort { name, has_spoken: false } => _ = self.lmi_ports.remove(&name),
            Change::Holder { label, holder: Some(holder) } => _ = self.label_holders.insert(label, holder),
            Change::Holder { label, holder: None } => _ = self.label_holders.remove(&label),
        }
    }
}

/// A static pseudowire that ends at a circuit, as the record knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct StaticPw {
    /// The keys of its incoming and its outgoing label.
    labels: [u64; 2],
    name: u64,
    circuit: u64,
    out_label: u32,
}

impl StaticPw {
    pub(super) fn of(model: &Model, pw: PwId) -> Option<Self> {
        let (Endpoint::Ac(ac), settings) = (model.opposite_of(pw), &model.pws[pw]) else { return None };
        let (kind, incoming, outgoing) = match &settings.demux {
            Demux::Labels { in_label, out_label } => (0, *in_label, *out_label),
            Demux::L2tp(session) => (2, session.local_session, session.remote_session),
            Demux::Signalled { .. } => return None,
        };
        let circuit = match model.acs[ac].circuit {
            CircuitId::WholePort => [0; 3],
            CircuitId::Dlci(dlci) => [1, dlci, 0],
            CircuitId::Vlan(id) => [2, id.into(), 0],
            CircuitId::QinQ { outer, inner } => [3, outer.into(), inner.into()],
            CircuitId::Vp(vpi) => [4, vpi.into(), 0],
            CircuitId::Vc { vpi, vci } => [5, vpi.into(), vci.into()],
        };
        // The far PE's address still identifies it if the tunnel is renamed, or if several tunnels lead
        // there.
        let tunnel = &model.tunnels[settings.tunnel];
        let far_address = tunnel.ends.map(|ends| ends.remote).or(tunnel.peer.map(Into::into));
        let far_pe = &far_address.map_or_else(|| tunnel.name.clone(), |address| address.to_string());
        // Two far PEs may send the same L2TPv3 session id, whereas an incoming label is unique on the PE.
        let scope = if kind == 0 { "" } else { far_pe };
        Some(Self {
            labels: [hash(scope, &[kind, incoming]), hash(far_pe, &[kind + 1, outgoing])],
            name: hash(&model.cross_connect_of(pw).name, &[]),
            circuit: hash(&model.ports[model.acs[ac].port].name, &circuit),
            out_label: outgoing,
        })
    }

    fn as_holder(&self, far_discriminator: u32) -> LabelHolder {
        LabelHolder { name: self.name, circuit: self.circuit, out_label: self.out_label, far_discriminator }
    }

    /// Renaming a circuit, or moving a name to another circuit, leaves the customer the same.
    fn is(&self, holder: &LabelHolder) -> bool {
        self.name == holder.name || self.circuit == holder.circuit
    }
}

/// The check that keeps a pseudowire closed after it has taken over another circuit's label.
#[derive(Debug)]
pub(super) struct FarEndCheck {
    /// The discriminators of the far ends that its labels led to before.
    pub(super) refused: [u32; 2],
    /// Whether the last BFD packet came from one of them.
    pub(super) hears_refused: bool,
}

/// What the OAM keeps for a static pseudowire that has BFD.
#[derive(Debug)]
pub(super) struct Identity {
    pub(super) pw: StaticPw,
    pub(super) check: Option<FarEndCheck>,
}

/// The record in force, and the changes to it that the caller has not taken yet.
#[derive(Debug)]
pub(super) struct Memory {
    record: OamRecord,
    /// The last holders of labels that the record lacks, because BFD never came up on them.
    retired: HashMap<u64, LabelHolder>,
    pub(super) updates: Vec<OamUpdate>,
}

impl Memory {
    pub(super) fn new(record: OamRecord) -> Self {
        Self { record, retired: HashMap::new(), updates: Vec::new() }
    }

    fn change(&mut self, change: Change) {
        self.updates.push(OamUpdate(change.clone()));
        self.record.apply(OamUpdate(change));
    }

    fn set_holder(&mut self, label: u64, holder: Option<LabelHolder>) {
        self.retired.remove(&label);
        if self.record.label_holders.get(&label) != holder.as_ref() {
            self.change(Change::Holder { label, holder });
        }
    }

    pub(super) fn has_spoken_lmi(&self, port: &str) -> bool {
        self.record.lmi_ports.contains(port)
    }

    pub(super) fn note_lmi(&mut self, port: &str) {
        if !self.has_spoken_lmi(port) {
            self.change(Change::LmiPort { name: port.into(), has_spoken: true });
        }
    }

    /// Forgets the ports that `model` lacks, or on which it turns LMI off.
    pub(super) fn retain_lmi_ports(&mut self, model: &Model) {
        let mut gone = self.record.lmi_ports.clone();
        model.ports.values().filter(|port| port.lmi.is_some()).for_each(|port| _ = gone.remove(&port.name));
        gone.into_iter().for_each(|name| self.change(Change::LmiPort { name, has_spoken: false }));
    }

    pub(super) fn knows_any_label(&self) -> bool {
        !(self.record.label_holders.is_empty() && self.retired.is_empty())
    }

    /// Notes that `pw` stops, so that whatever gets its labels next is checked.
    pub(super) fn retire(&mut self, pw: StaticPw) {
        let holder = pw.as_holder(0);
        let unrecorded = pw.labels.into_iter().filter(|label| !self.record.label_holders.contains_key(label));
        self.retired.extend(unrecorded.map(|label| (label, holder)));
    }

    /// Forgets who had the labels of `pw`, which has no BFD and so uses them unchecked.
    pub(super) fn forget_labels(&mut self, pw: StaticPw) {
        pw.labels.into_iter().for_each(|label| self.set_holder(label, None));
    }

    /// Returns the check that `pw` must pass, if either of its labels was another circuit's. A new outgoing
    /// label is checked too, since it may have been another circuit's under the name of another tunnel.
    pub(super) fn check_for(&mut self, pw: StaticPw) -> Option<FarEndCheck> {
        let mut check = None;
        for (index, label) in pw.labels.into_iter().enumerate() {
            let holder = self.record.label_holders.get(&label).or(self.retired.get(&label)).copied();
            if let Some(holder) = holder.filter(|holder| !pw.is(holder) || holder.out_label != pw.out_label) {
                // The holder is recorded now at the latest, so that the check survives a restart.
                self.set_holder(label, Some(holder));
                let check = check.get_or_insert(FarEndCheck { refused: [0; 2], hears_refused: false });
                check.refused[index] = if pw.is(&holder) { 0 } else { holder.far_discriminator };
            }
        }
        check
    }

    /// Returns a number for the BFD discriminator of `pw`, which is the same in every run with this record.
    pub(super) fn discriminator_of(&mut self, pw: StaticPw, random: &mut Rng) -> u32 {
        if self.record.salt == 0 {
            self.change(Change::Salt(random.u32(1..)));
        }
        mix(pw.name ^ u64::from(self.record.salt)) as u32
    }

    /// Records that the labels of `pw` lead to the right far end.
    pub(super) fn confirm(&mut self, pw: StaticPw, far_discriminator: u32) {
        let holder = pw.as_holder(far_discriminator);
        pw.labels.into_iter().for_each(|label| self.set_holder(label, Some(holder)));
    }
}

//! Describes the traffic of a row on the NIC stand-in: its circuits, its core and its features.
//!
//! [`Scenario::pseudowires`] expands the description into a list, from which both the PE's configuration and
//! the frames are made. Every random choice has a fixed seed, so a row is the same in every run.

use fastrand::Rng;

use crate::testbed::FIRST_LABEL;

/// The customers' circuits. A *line* is a serial or ATM link whose frames reach the NIC in UDP.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Circuits {
    /// 256 VLANs.
    Vlans,
    /// The frames of [`Self::Vlans`] on one whole-port pseudowire without a control word or marking, which
    /// is all that Open vSwitch and VPP can do.
    WholePort,
    /// One Frame Relay line with 256 DLCIs.
    OneLine,
    /// 64 Frame Relay lines with four DLCIs each.
    Lines,
    LinesAndVlans,
    /// 300 lines and 128 VLANs, each of a random payload type.
    Mixed,
    /// One Frame Relay line with four-octet addresses and this many DLCIs.
    WideLine(u32),
    /// 64 ATM lines with four channels each, whose cells are relayed this many to a packet.
    Cells(usize),
    /// The same channels in AAL5 SDU mode.
    Aal5,
}

/// What lies beyond the forwarder's second port.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Core {
    Mpls,
    /// MPLS with a flow label, which excludes sequencing.
    FlowLabels,
    /// MPLS with an MTU of [`NARROW_MTU`], and frames that must be fragmented.
    Narrow,
    MplsUdp,
    /// L2TPv3 over IP, with the default sublayer and no cookie.
    L2tp,
    /// Other circuits of the same kind, to which the frames are switched locally.
    Local,
}

pub(super) const NARROW_MTU: usize = 576;

/// Which pseudowires have `police` and `congestion`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Contracts {
    None,
    Third,
    All,
}

/// The PE's workers. Only the first receives, on one queue.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Workers {
    One,
    /// Each of two workers owns half of the pseudowires.
    Two,
    /// The second of two workers owns every pseudowire, because it has the shaped lines. The first only hands
    /// packets off, and it alone is timed.
    HandOffOnly,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Encap,
    Decap,
}

#[derive(Clone, Copy)]
pub(crate) struct Scenario {
    pub(crate) circuits: Circuits,
    pub(crate) core: Core,
    pub(crate) contracts: Contracts,
    /// Whether each line has a shaper, whose rate is too high for its queue to fill.
    pub(crate) is_shaped: bool,
    pub(crate) workers: Workers,
    pub(crate) direction: Direction,
    /// The number of different payloads in the feed. A payload may take several cells or fragments.
    pub(crate) payloads: usize,
}

/// A pseudowire's payload type.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Dlci {
        address_len: usize,
        is_martini: bool,
    },
    FrPort,
    Hdlc,
    Ppp,
    /// A VLAN whose tag stays behind.
    EthernetRaw,
    EthernetTagged,
    /// A VLAN within the one pseudowire of [`Circuits::WholePort`]. It is listed as a pseudowire of its own,
    /// because Open vSwitch keeps frames in order only within a VLAN.
    EthernetPort,
    Cells(usize),
    Aal5,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Pseudowire {
    pub(super) kind: Kind,
    /// The line's number. Ethernet circuits are on the NIC itself, and have none.
    pub(super) line: Option<u16>,
    /// The DLCI, VLAN id or VCI.
    pub(super) circuit: u32,
    /// The label or session id with which the pseudowire's packets arrive.
    pub(super) in_label: u32,
    pub(super) has_control_word: bool,
    pub(super) has_contract: bool,
}

/// The VPI of every ATM channel.
pub(super) const VPI: u32 = 1;

impl Pseudowire {
    /// Returns the label or session id with which the pseudowire's packets leave.
    pub(super) fn out_label(&self) -> u32 {
        self.in_label + if self.kind == Kind::EthernetPort { 0 } else { 200_000 }
    }

    /// Returns the circuit on the second port to which this one is switched locally.
    pub(super) fn far_end(&self) -> Self {
        Self { circuit: self.circuit + 100, line: self.line.map(|line| line + 1000), ..*self }
    }
}

impl Direction {
    /// Returns the index of the port that receives.
    pub(super) fn port(self) -> usize {
        usize::from(self == Self::Decap)
    }
}

impl Scenario {
    /// Returns the plainest scenario for these circuits. It has too many frames for a branch predictor to
    /// learn.
    pub(crate) const fn of(circuits: Circuits, direction: Direction) -> Self {
        let (core, contracts, workers) = (Core::Mpls, Contracts::None, Workers::One);
        Self { circuits, core, contracts, is_shaped: false, workers, direction, payloads: 16_384 }
    }

    /// Returns a smaller scenario of the same kind, which a debug build runs in under a second.
    pub(crate) fn shortened(self) -> Self {
        let circuits = match self.circuits {
            Circuits::WideLine(_) => Circuits::WideLine(512),
            other => other,
        };
        Self { circuits, payloads: 1024, ..self }
    }

    pub(super) fn is_sequenced(&self, pw: &Pseudowire) -> bool {
        pw.has_control_word && !matches!(self.core, Core::FlowLabels | Core::Local)
    }

    /// Returns the pseudowires, with those of one line next to each other.
    pub(super) fn pseudowires(&self) -> Vec<Pseudowire> {
        let mut rng = Rng::with_seed(3985);
        let dlci = |address_len, is_martini| Kind::Dlci { address_len, is_martini };
        let vlans = || circuits(Kind::EthernetTagged, None, 16, 256);
        let mut lines = |kind| -> Vec<_> {
            (0..64).flat_map(|line| circuits(kind, Some(line), rng.u32(32..900), 4)).collect()
        };
        let mut all = match self.circuits {
            Circuits::Vlans => vlans(),
            Circuits::WholePort => circuits(Kind::EthernetPort, None, 16, 256),
            Circuits::OneLine => circuits(dlci(2, false), Some(0), 16, 256),
            Circuits::Lines => lines(dlci(2, false)),
            Circuits::LinesAndVlans => [lines(dlci(2, false)), vlans()].concat(),
            Circuits::Mixed => mixed(&mut rng),
            Circuits::WideLine(count) => circuits(dlci(4, false), Some(0), 1024, count),
            Circuits::Cells(per_packet) => lines(Kind::Cells(per_packet)),
            Circuits::Aal5 => lines(Kind::Aal5),
        };
        let mut contracts: Vec<_> = (0..all.len())
            .map(|index| match self.contracts {
                Contracts::None => false,
                Contracts::Third => index % 3 == 0,
                Contracts::All => true,
            })
            .collect();
        rng.shuffle(&mut contracts);
        for ((pw, in_label), has_contract) in all.iter_mut().zip(FIRST_LABEL..).zip(contracts) {
            pw.in_label = if pw.kind == Kind::EthernetPort { FIRST_LABEL } else { in_label };
            pw.has_contract = has_contract;
        }
        all
    }
}

/// Returns pseudowires for `count` consecutive circuits, as yet without labels or contracts.
fn circuits(kind: Kind, line: Option<u16>, first: u32, count: u32) -> Vec<Pseudowire> {
    let has_control_word = kind != Kind::EthernetPort;
    (first..first + count)
        .map(|circuit| Pseudowire { kind, line, circuit, in_label: 0, has_control_word, has_contract: false })
        .collect()
}

/// Returns the pseudowires of [`Circuits::Mixed`]. Where the control word is optional, half of them have it.
fn mixed(rng: &mut Rng) -> Vec<Pseudowire> {
    let mut all = Vec::new();
    for line in (0..300).map(Some) {
        match rng.usize(..5) {
            link @ 0..3 => all.extend(circuits([Kind::FrPort, Kind::Hdlc, Kind::Ppp][link], line, 0, 1)),
            link => {
                let (address_len, first) =
                    if link == 3 { (2, rng.u32(16..900)) } else { (4, rng.u32(1024..8_000_000)) };
                for dlci in [first, first + 1] {
                    all.extend(circuits(Kind::Dlci { address_len, is_martini: rng.bool() }, line, dlci, 1));
                }
            }
        }
    }
    for vlan in 16..16 + 128 {
        let kind = if rng.bool() { Kind::EthernetRaw } else { Kind::EthernetTagged };
        all.extend(circuits(kind, None, vlan, 1));
    }
    for pw in &mut all {
        pw.has_control_word = matches!(pw.kind, Kind::Dlci { .. }) || rng.bool();
    }
    all
}

//! Fuzzes an LDP speaker that terminates and stitches pseudowires, and starts with two sessions up.
//!
//! Each step of an input is something that a peer sends, a change by the operator, or the passing of time.
//! After each step, everything that the speaker sends must be well formed, and its bindings must be usable.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::LazyLock;
use std::time::Duration;

use fwd_core::config::{self, Purpose};
use fwd_core::control::PwStatus;
use fwd_core::control::ldp::{Action, ConnectionId, Event, PwSettings, SessionState, Settings, Speaker};

use crate::Target;
use crate::script::{Step, hexes, script, steps};
use crate::wire::*;

pub(crate) const TARGET: Target = Target { run, seeds, words };

const OWN: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// The first two peers have pseudowires, and connect to us. We connect to the third.
const PEERS: [Ipv4Addr; 3] =
    [Ipv4Addr::new(192, 0, 2, 2), Ipv4Addr::new(192, 0, 2, 3), Ipv4Addr::new(192, 0, 1, 9)];
const LINK: u32 = 7;

// These messages are in the form that `pdu` takes.
const HELLO: &str = "0100 00000001 0400 0004 0000 0000";
const INITIALIZATION: &str = "0200 00000001 0500 000e 0001 00b4 0000 0000 c0000201 0000";
const KEEPALIVE: &str = "0201 00000001";

/// The PW ids 1 to 4 end at circuits. 5 and 6 are stitched between two peers, 7 and 8 go to one peer, and 9
/// is stitched to a static segment.
const CONFIG: &str = "
ldp: { router_id: 192.0.2.1, interfaces: [core] }
ports:
  - { name: core, address: 198.51.100.1/30 }
  - { name: fr, link: frame-relay }
  - { name: lan }
  - { name: atm, link: atm }
tunnels: [{ name: t, peer: 192.0.2.2 }, { name: u, peer: 192.0.2.3 }]
pseudowires:
  - { name: p1, type: fr-dlci, port: fr, dlci: 102, tunnel: t, pw_id: 1,
      sequencing: true, fragmentation: true, bfd: {} }
  - { name: p2, type: ethernet-vlan, port: lan, vlan: 10, tunnel: t, pw_id: 2, flow_label: true }
  - { name: p3, type: ethernet, port: lan, vlan: 11, tunnel: t, pw_id: 3, control_word: false }
  - { name: p4, type: atm-cell, port: atm, tunnel: t, pw_id: 4, max_cells: 5 }
connections:
  - { name: c1, type: ethernet, a: { tunnel: t, pw_id: 5 }, b: { tunnel: u, pw_id: 6 } }
  - { name: c2, type: ethernet, control_word: false, a: { tunnel: t, pw_id: 7 }, b: { tunnel: t, pw_id: 8 } }
  - { name: c3, type: ethernet, a: { tunnel: t, pw_id: 9 }, b: { tunnel: u, in_label: 20, out_label: 21 } }
";
/// The slots of the LDP segments that are stitched to each other. Each slot is its PW id less one.
const STITCHED: [[usize; 2]; 2] = [[4, 5], [6, 7]];

/// The settings of the signalled pseudowires, by slot.
static PWS: LazyLock<Vec<PwSettings>> = LazyLock::new(|| {
    let loaded = config::read(CONFIG.as_bytes(), Purpose::Replay).unwrap_or_else(|all| panic!("{all}"));
    let model = loaded.config.model();
    model.pws.ids().map_while(|pw| PwSettings::for_pw(&model, pw)).collect()
});

/// Returns a PDU with one message. `message` lacks its length field, which is filled in after the type.
fn pdu(sender: Ipv4Addr, message: &[u8]) -> Bytes {
    let (kind, body) = message.split_at(message.len().min(2));
    let len = body.len() as u16;
    cat![[0, 1], len.wrapping_add(10).to_be_bytes(), sender.octets(), [0, 0], kind, len.to_be_bytes(), body]
}

struct Harness {
    speaker: Speaker,
    now: Duration,
    connections: [Option<ConnectionId>; PEERS.len()],
    /// Whether the peers have stopped reading from their connections.
    is_stalled: bool,
}

fn run(input: &[u8]) {
    let mut harness = Harness::start();
    for step in steps(input) {
        harness.run_step(step);
        harness.serve();
    }
    let Harness { speaker, now, .. } = &mut harness;
    speaker.peers(*now);
    PEERS.iter().for_each(|&peer| _ = speaker.tunnel_label(PEERS[0], peer));
    speaker.shut_down(*now);
    harness.serve();
}

impl Harness {
    fn start() -> Self {
        let (mut speaker, now) = (Speaker::new(OWN, 0), Duration::ZERO);
        let mut settings = Settings::default();
        settings.interfaces.insert(LINK);
        speaker.configure(now, settings);
        for (slot, pw) in PWS.iter().enumerate() {
            speaker.set_pseudowire(now, slot, pw.clone()).unwrap();
        }
        let mut this = Self { speaker, now, connections: [None; 3], is_stalled: false };
        for peer in 0..2 {
            this.open(peer);
            assert_eq!(this.speaker.peers(now)[peer].state, SessionState::Operational);
        }
        this
    }

    /// Has a peer send a hello, connect, and initialize its session.
    fn open(&mut self, peer: usize) {
        self.speaker.handle_datagram(self.now, PEERS[peer], Some(LINK), &pdu(PEERS[peer], &hex(HELLO)));
        self.serve();
        self.connect(peer);
        self.send(peer, &[INITIALIZATION, KEEPALIVE].map(|message| pdu(PEERS[peer], &hex(message))).concat());
    }

    fn connect(&mut self, peer: usize) {
        match self.connections[peer] {
            Some(called) if PEERS[peer] < OWN => self.speaker.handle_connected(called),
            _ => self.connections[peer] = Some(self.speaker.handle_accepted(self.now, PEERS[peer])),
        }
    }

    fn send(&mut self, peer: usize, octets: &[u8]) {
        if let Some(connection) = self.connections[peer].filter(|&id| self.speaker.wants_input(id)) {
            self.speaker.handle_received(self.now, connection, octets);
        }
    }

    /// Carries out one step. The high half of its first octet picks the peer, and the low half the action.
    fn run_step(&mut self, mut step: Step) {
        let first = usize::from(step.octet());
        let (peer, now) = ((first >> 4) % PEERS.len(), self.now);
        let address = PEERS[peer];
        match first & 15 {
            0..5 => self.send(peer, &pdu(address, step.0)),
            5 => step.0.chunks(first / 48 + 1).for_each(|chunk| self.send(peer, chunk)),
            6 => self.send(peer, step.0),
            7 => {
                self.speaker.handle_datagram(now, address, step.flag().then_some(LINK), &pdu(address, step.0))
            }
            8 => self.speaker.handle_datagram(now, step.octets().into(), step.flag().then_some(LINK), step.0),
            9 => self.open(peer),
            10 => self.connect(peer),
            11 => {
                self.connections[peer].into_iter().for_each(|id| self.speaker.handle_closed(now, id, "reset"))
            }
            12 => self.now += step.duration(),
            13 => self.is_stalled = step.flag(),
            _ => self.operate(step),
        }
    }

    /// Makes one of the calls by which the rest of the PE changes the speaker.
    fn operate(&mut self, mut step: Step) {
        let (speaker, now) = (&mut self.speaker, self.now);
        let (what, slot) = (step.below(7), step.below(PWS.len()));
        match what {
            0 => speaker.set_local_status(now, slot, PwStatus(step.octet().into())),
            1 => speaker.restart_pseudowire(now, slot),
            2 => speaker.remove_pseudowire(now, slot),
            3 => {
                let mut settings = PWS[slot].clone();
                (settings.peer, settings.sequencing) = (step.pick(&PEERS), step.flag());
                speaker.set_pseudowire(now, slot, settings).unwrap();
            }
            4 => speaker.set_addresses([step.octets().into()]),
            5 => speaker.reset_connections(now, step.pick(&PEERS)),
            _ => {
                let mut settings = Settings::default();
                settings.interfaces.extend(step.flag().then_some(LINK));
                settings.signed.insert(step.pick(&PEERS));
                settings.targeted.insert(step.pick(&PEERS));
                let held = speaker.pseudowire(slot).and_then(|state| state.binding.ok());
                settings.static_labels.extend(held.map(|binding| binding.in_label));
                speaker.configure(now, settings);
            }
        }
    }

    /// Runs the timers, takes the speaker's output as its sockets would, and checks that output.
    fn serve(&mut self) {
        for turn in 0.. {
            if self.speaker.deadline().is_none_or(|deadline| deadline > self.now) {
                break;
            }
            assert!(turn < 4, "a timer stays due");
            self.speaker.handle_timeout(self.now);
        }
        for connection in self.connections.into_iter().flatten().filter(|_| !self.is_stalled) {
            std::iter::from_fn(|| self.speaker.poll_transmit(connection))
                .for_each(|pdu| assert_well_formed(&pdu));
        }
        while let Some(action) = self.speaker.poll_action() {
            match action {
                Action::Connect { connection, address } if address == PEERS[2] => {
                    self.connections[2] = Some(connection)
                }
                Action::SendHello { datagram: pdu, .. } | Action::Close { last_words: pdu, .. }
                    if !pdu.is_empty() =>
                {
                    assert_well_formed(&pdu);
                }
                _ => {}
            }
        }
        while let Some(event) = self.speaker.poll_event() {
            if let Event::Pseudowire { state, .. } = event {
                let words = state.binding.err().map(|why| why.to_string()).unwrap_or_default();
                assert!(!words.contains(char::is_control));
            }
        }
        self.assert_bindings_usable();
    }

    /// Checks the values that come from a peer, since the data plane puts them into headers unchecked.
    fn assert_bindings_usable(&self) {
        let mut in_labels = BTreeSet::new();
        for binding in (0..PWS.len()).filter_map(|slot| self.speaker.pseudowire(slot)?.binding.ok()) {
            assert!(in_labels.insert(binding.in_label), "two customers have one label");
            assert!(
                [binding.in_label, binding.out_label].iter().all(|label| (16..1 << 20).contains(label)),
                "{binding:?}"
            );
            assert!(binding.requested_vlan.is_none_or(|id| (1..=4094).contains(&id)), "{binding:?}");
            assert_ne!(binding.peer_max_cells, Some(0));
        }
        for slots in STITCHED {
            match slots.map(|slot| self.speaker.pseudowire(slot).map(|state| state.binding)) {
                // The data plane leaves the control word alone, so the segments must agree on it.
                [Some(Ok(a)), Some(Ok(b))] => assert_eq!(a.control_word, b.control_word),
                [Some(Ok(_)), None] | [None, Some(Ok(_))] => panic!("a segment is bound without the other"),
                _ => {}
            }
        }
    }
}

/// Checks that the lengths of a PDU, its messages and their TLVs agree (RFC 5036 §3.1 to §3.5), and also
/// those within a PWid element and an SP-PE TLV, which a switching PE builds from what a peer has sent.
fn assert_well_formed(pdu: &[u8]) {
    /// Splits a list of PDUs, messages or TLVs, and returns each with its four octets of type and length.
    fn items(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || {
            let len = (!rest.is_empty()).then(|| usize::from(u16::from_be_bytes([rest[2], rest[3]])))?;
            Some(rest.split_off(..4 + len).expect("a length beyond the end"))
        })
    }
    assert!(pdu.starts_with(&[0, 1]) && pdu.len() <= 4 + 4096 && items(pdu).count() == 1, "{pdu:02x?}");
    for tlv in items(&pdu[10..]).flat_map(|message| items(&message[8..])) {
        match *tlv {
            [0x01, 0x00, _, _, 0x80, _, _, info_len, ..] => assert_eq!(tlv.len(), 12 + usize::from(info_len)),
            [0x89, 0x6d, _, _, ref sub_tlvs @ ..] => {
                assert!(!sub_tlvs.is_empty());
                let mut rest = sub_tlvs;
                while !rest.is_empty() {
                    rest.split_off(..2 + usize::from(rest[1])).expect("a sub-TLV beyond the end");
                }
            }
            _ => {}
        }
    }
}

/// The FEC TLVs of the pseudowires that end at circuits. Between them they have every interface parameter.
const FECS: [&str; 4] = [
    "0100 001a 80 8019 12 00000000 00000001 0104 0640 0804 0002 0902 0c04 0312",
    "0100 001d 80 8004 15 00000000 00000002 0104 05dc 0604 0014 1704 c000 0305 616263",
    "0100 0010 80 0005 08 00000000 00000003 0104 05dc",
    "0100 0010 80 8003 08 00000000 00000004 0204 0003",
];
const WILDCARDS: [&str; 2] = ["0100 0001 01", "0100 0008 80 8005 00 00000000"];
const HOST: &str = "0100 0008 02 0001 20 c0000202";
const LABEL: &str = "0200 0004 000001f4";
const STATUS: &str = "896a 0004 00000001";
/// An SP-PE TLV from a switching PE beyond the peer, and one that has our own address.
const SWITCHING_POINTS: [&str; 2] =
    ["896d 0012 0104 00000007 0304 c0000209 0404 c000020a", "896d 0006 0304 c0000201"];

/// Returns a seed that binds two stitched segments, and then takes them through every kind of change. Each
/// segment is given as the index of its peer, and its PW id.
fn stitching_seed(
    [(west, west_id), (east, east_id)]: [(u8, u8); 2],
    c_bit_and_type: &str,
    status: &str,
) -> Bytes {
    let fec =
        |id: u8| format!("0100 0017 80 {c_bit_and_type} 0f 00000000 {id:08x} 0104 05dc 0c04 0312 fd03 aa");
    let (west_fec, east_fec, slot) = (fec(west_id), fec(east_id), west_id - 1);
    let [far, own] = SWITCHING_POINTS;
    let bind = format!(
        "{west}0 0400 00000001 {west_fec} {LABEL} {status} {far} |
         {east}0 0400 00000001 {east_fec} {LABEL} {status}"
    );
    script(&hexes(&format!(
        "{bind} | {west}0 0001 00000002 0300 000a 00000028 00000000 0000 {STATUS} {west_fec} {far} |
         0e 00 {slot:02x} 08 | {bind} | 0e 00 {slot:02x} 00 | {east}0 0403 00000003 {} |
         {east}0 0401 00000004 {east_fec} | {bind} | 0e 01 {slot:02x} | {bind} |
         {west}0 0402 00000005 {west_fec} {LABEL} 0300 000a 00000025 00000000 0000 | 0c 0e 80 | {bind} |
         0e 02 {slot:02x} | 0e 03 {slot:02x} {west:02x} | {bind} | {east}b | {east}9 | {bind} |
         {west}0 0400 00000006 {west_fec} {LABEL} {own}",
        WILDCARDS[0]
    )))
}

fn seeds() -> Vec<Bytes> {
    let about = |fec: &str| {
        script(&hexes(&format!(
            "00 0400 00000001 {fec} {LABEL} {STATUS} |
             00 0001 00000002 0300 000a 00000028 00000000 0000 {STATUS} {fec} |
             0e 00 00 01 | 0e 01 00 | 00 0400 00000003 {fec} {LABEL} 0600 0004 00000009 |
             00 0401 00000004 {fec} |
             00 0402 00000005 {fec} {LABEL} 0300 000a 00000025 00000000 0000 | 0c 0e 80 |
             00 0403 00000006 {fec} |
             00 0404 00000007 {fec} 0600 0004 00000004"
        )))
    };
    let bound = String::from_iter(FECS.map(|fec| format!("00 0400 00000001 {fec} {LABEL} |")));
    let others = [
        format!("{bound} 00 0402 00000005 {} | {bound} 00 0403 00000005 {}", WILDCARDS[0], WILDCARDS[1]),
        "00 0300 00000001 0101 0006 0001 c0000202 | 00 0301 00000002 0101 0006 0001 c0000202".into(),
        "07 00 0100 00000001 0400 0004 002d c000 0401 0004 c0000202 0402 0004 00000009 | 0c 11 ff | 0c 14 ff"
            .into(),
        format!("19 | 29 | 20 {KEEPALIVE} | 2b | 0c 12 80 | 29 | 0e 03 00 02 01 | 0e 06 00 01"),
        format!(
            "0b | 0a | 00 {INITIALIZATION} | 00 {KEEPALIVE} |
             00 0001 00000002 0300 000a 8000000a 00000000 0000"
        ),
    ];
    let hello = pdu(PEERS[1], &hex(HELLO));
    let raw = script(&[
        cat![[0x1a]],
        cat![[8], PEERS[1].octets(), [1], hello],
        cat![[5], pdu(PEERS[0], &hex(KEEPALIVE))],
    ]);
    let messages = FECS.into_iter().chain(WILDCARDS).chain([HOST]).map(about);
    let stitched = [
        stitching_seed([(0, 5), (1, 6)], "8005", "896a 0004 00000000"),
        stitching_seed([(0, 5), (1, 6)], "8005", ""),
        stitching_seed([(0, 7), (0, 8)], "0005", STATUS),
        stitching_seed([(0, 9), (0, 9)], "8005", ""),
    ];
    messages.chain(stitched).chain(others.map(|text| script(&hexes(&text)))).chain([raw]).collect()
}

fn words() -> Vec<Bytes> {
    let others = [
        HOST,
        LABEL,
        STATUS,
        "0103 0001 01",
        "0104 0004 c0000202",
        "0300 000a 00000024 00000000 0000",
        "c0000201",
    ];
    FECS.into_iter().chain(WILDCARDS).chain(SWITCHING_POINTS).chain(others).map(hex).collect()
}

//! An LDP speaker with signalled pseudowires and a live session, and whatever its peers may say.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::LazyLock;
use std::time::Duration;

use fwd_core::config::Config;
use fwd_core::control::PwStatus;
use fwd_core::control::ldp::{Action, ConnectionId, Event, PwSettings, SessionState, Settings, Speaker};

use crate::Target;
use crate::script::{Step, hexes, script, steps};
use crate::setup::*;
use crate::wire::*;

pub(crate) const TARGET: Target = Target { run, seeds, words };

const OWN: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// The peer of the pseudowires, another that calls us, and one that we call.
const PEERS: [Ipv4Addr; 3] =
    [Ipv4Addr::new(192, 0, 2, 2), Ipv4Addr::new(192, 0, 2, 3), Ipv4Addr::new(192, 0, 1, 9)];
const LINK: u32 = 7;

const HELLO: &str = "0100 00000001 0400 0004 0000 0000";
const INITIALIZATION: &str = "0200 00000001 0500 000e 0001 00b4 0000 0000 c0000201 0000";
const KEEPALIVE: &str = "0201 00000001";

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    Setup::new("type: fr-dlci, dlci: 102, pw_id: 1, sequencing: true, fragmentation: true, bfd: {}")
        .and("type: ethernet-vlan, port: lan, vlan: 10, pw_id: 2, flow_label: true")
        .and("type: ethernet, port: lan, vlan: 11, pw_id: 3, control_word: false")
        .and("type: atm-cell, port: atm, pw_id: 4, max_cells: 5")
        .port("name: lan")
        .port("name: atm, link: atm")
        .core("address: 198.51.100.1/30")
        .routed()
        .config()
});

/// A PDU around one message, which is its type and then all that follows its length.
fn pdu(sender: Ipv4Addr, message: &[u8]) -> Bytes {
    let (kind, body) = message.split_at(message.len().min(2));
    let len = body.len() as u16;
    cat![[0, 1], len.wrapping_add(10).to_be_bytes(), sender.octets(), [0, 0], kind, len.to_be_bytes(), body]
}

struct Session {
    speaker: Speaker,
    now: Duration,
    connections: [Option<ConnectionId>; PEERS.len()],
    /// The peers do not read.
    is_stalled: bool,
}

fn run(input: &[u8]) {
    let mut session = Session::start();
    for step in steps(input) {
        session.take(step);
        session.serve();
    }
    let Session { speaker, now, .. } = &mut session;
    speaker.peers(*now);
    PEERS.iter().for_each(|&peer| _ = speaker.tunnel_label(PEERS[0], peer));
    speaker.shut_down(*now);
    session.serve();
}

impl Session {
    fn start() -> Self {
        let (mut speaker, now) = (Speaker::new(OWN, 0), Duration::ZERO);
        let mut settings = Settings::default();
        settings.interfaces.insert(LINK);
        speaker.configure(now, settings);
        for (slot, pw) in CONFIG.pseudowires.iter().enumerate() {
            speaker.set_pseudowire(now, slot, PwSettings::of(&CONFIG, pw).unwrap()).unwrap();
        }
        let mut this = Self { speaker, now, connections: [None; 3], is_stalled: false };
        this.open(0);
        assert_eq!(this.speaker.peers(now)[0].state, SessionState::Operational);
        this
    }

    fn open(&mut self, peer: usize) {
        self.speaker.handle_datagram(self.now, PEERS[peer], Some(LINK), &pdu(PEERS[peer], &hex(HELLO)));
        self.serve();
        self.connect(peer);
        self.say(peer, &[INITIALIZATION, KEEPALIVE].map(|message| pdu(PEERS[peer], &hex(message))).concat());
    }

    fn connect(&mut self, peer: usize) {
        match self.connections[peer] {
            Some(called) if PEERS[peer] < OWN => self.speaker.handle_connected(called),
            _ => self.connections[peer] = Some(self.speaker.handle_accepted(self.now, PEERS[peer])),
        }
    }

    fn say(&mut self, peer: usize, octets: &[u8]) {
        if let Some(connection) = self.connections[peer].filter(|&id| self.speaker.wants_input(id)) {
            self.speaker.handle_received(self.now, connection, octets);
        }
    }

    fn take(&mut self, mut step: Step) {
        let first = usize::from(step.octet());
        let (peer, now) = ((first >> 4) % PEERS.len(), self.now);
        let address = PEERS[peer];
        match first & 15 {
            0..5 => self.say(peer, &pdu(address, step.0)),
            5 => step.0.chunks(first / 48 + 1).for_each(|chunk| self.say(peer, chunk)),
            6 => self.say(peer, step.0),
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

    /// What our own side may do meanwhile.
    fn operate(&mut self, mut step: Step) {
        let (speaker, now) = (&mut self.speaker, self.now);
        let (what, slot) = (step.below(7), step.below(CONFIG.pseudowires.len()));
        match what {
            0 => speaker.set_local_status(now, slot, PwStatus(step.octet().into())),
            1 => speaker.restart_pseudowire(now, slot),
            2 => speaker.remove_pseudowire(now, slot),
            3 => {
                let mut settings = PwSettings::of(&CONFIG, &CONFIG.pseudowires[slot]).unwrap();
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

    /// Does what the sockets would, and checks all that comes out.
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

    /// What the peer has had a say in goes into the data plane's headers unchecked.
    fn assert_bindings_usable(&self) {
        let mut in_labels = BTreeSet::new();
        for binding in
            (0..CONFIG.pseudowires.len()).filter_map(|slot| self.speaker.pseudowire(slot)?.binding.ok())
        {
            assert!(in_labels.insert(binding.in_label), "two customers have one label");
            assert!(
                [binding.in_label, binding.out_label].iter().all(|label| (16..1 << 20).contains(label)),
                "{binding:?}"
            );
            assert!(binding.requested_vlan.is_none_or(|id| (1..=4094).contains(&id)), "{binding:?}");
            assert_ne!(binding.peer_max_cells, Some(0));
        }
    }
}

/// The lengths of a PDU, its messages and their TLVs agree (RFC 5036 §3.1 to §3.5).
fn assert_well_formed(pdu: &[u8]) {
    fn values(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || {
            let len = (!rest.is_empty()).then(|| usize::from(u16::from_be_bytes([rest[2], rest[3]])))?;
            Some(&rest.split_off(..4 + len).expect("a length beyond the end")[4..])
        })
    }
    assert!(pdu.starts_with(&[0, 1]) && pdu.len() <= 4 + 4096 && values(pdu).count() == 1, "{pdu:02x?}");
    values(&pdu[10..]).for_each(|message| values(&message[4..]).for_each(drop));
}

/// The PWid element of each pseudowire, with every interface parameter among them.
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

fn seeds() -> Vec<Bytes> {
    let about = |fec: &str| {
        script(&hexes(&format!(
            "00 0400 00000001 {fec} {LABEL} {STATUS} | 00 0001 00000002 0300 000a 00000028 00000000 0000 {STATUS} {fec} |
             0e 00 00 01 | 0e 01 00 | 00 0400 00000003 {fec} {LABEL} 0600 0004 00000009 | 00 0401 00000004 {fec} |
             00 0402 00000005 {fec} {LABEL} 0300 000a 00000025 00000000 0000 | 0c 0e 80 | 00 0403 00000006 {fec} |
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
            "0b | 0a | 00 {INITIALIZATION} | 00 {KEEPALIVE} | 00 0001 00000002 0300 000a 8000000a 00000000 0000"
        ),
    ];
    let hello = pdu(PEERS[1], &hex(HELLO));
    let raw = script(&[
        cat![[0x1a]],
        cat![[8], PEERS[1].octets(), [1], hello],
        cat![[5], pdu(PEERS[0], &hex(KEEPALIVE))],
    ]);
    let messages = FECS.into_iter().chain(WILDCARDS).chain([HOST]).map(about);
    messages.chain(others.map(|text| script(&hexes(&text)))).chain([raw]).collect()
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
    FECS.into_iter().chain(WILDCARDS).chain(others).map(hex).collect()
}

//! One speaker, whose router id is `LOW`, and helpers with which a test plays its peers message by message.

use super::*;
use crate::control::ldp::{Action, ConnectionId, Speaker};
use crate::wire::ldp::captures::messages;
use crate::wire::ldp::{
    Fec, Hello, Initialization, LabelMessage, LabelVerb, LdpId, Message, Parameters, PduQueue, PwFec,
};

/// Encodes `messages` as PDUs from `sender`, with message ids from 1.
pub(super) fn pdus(sender: Ipv4Addr, messages: impl IntoIterator<Item = Message>) -> Vec<u8> {
    let mut queue = PduQueue::new(LdpId::platform(sender));
    messages.into_iter().for_each(|message| queue.push(&message));
    std::iter::from_fn(|| queue.pop()).flatten().collect()
}

pub(super) fn link_hello(transport: Ipv4Addr) -> Hello {
    Hello {
        hold_time: 0,
        targeted: false,
        request_targeted: false,
        transport_address: Some(transport),
        configuration_sequence: None,
    }
}

/// Returns a peer's Initialization message, which the speaker accepts.
pub(super) fn proposal() -> Initialization {
    Initialization { keepalive_time: 180, max_pdu_length: 0, receiver: LdpId::platform(LOW) }
}

pub(super) fn pw_fec(group: u32, pw_id: Option<u32>) -> PwFec {
    PwFec { control_word: true, pw_type: ETHERNET, group, pw_id, parameters: Parameters::default() }
}

/// Returns a Label Mapping for `fec` with an MTU of 1500.
pub(super) fn mapping(mut fec: PwFec, label: u32, pw_status: Option<u32>) -> Message {
    fec.parameters.mtu = Some(1500);
    Message::Label(
        LabelVerb::Mapping,
        LabelMessage { pw_status, ..LabelMessage::new(Fec::Pw(fec), Some(label)) },
    )
}

pub(super) fn label_message(verb: LabelVerb, fec: Fec, label: Option<u32>) -> Message {
    Message::Label(verb, LabelMessage::new(fec, label))
}

/// The verb, C bit, label and status code of a label message about one pseudowire.
pub(super) type Summary = (LabelVerb, bool, Option<u32>, Option<u32>);

pub(super) fn summary(messages: Vec<Message>) -> Vec<Summary> {
    let one = |message| match message {
        Message::Label(verb, LabelMessage { fecs, label, status, .. }) => match &fecs[..] {
            [Fec::Pw(fec)] => (verb, fec.control_word, label, status.map(|status| status.code.0)),
            other => panic!("{other:?}"),
        },
        other => panic!("{other:?}"),
    };
    messages.into_iter().map(one).collect()
}

pub(super) struct Scripted {
    pub(super) now: Duration,
    pub(super) speaker: Speaker,
    /// The peer that the test is playing, whose connection is `connection`.
    pub(super) peer: Ipv4Addr,
    pub(super) connection: ConnectionId,
    /// Whether the speaker has closed `connection`.
    pub(super) closed: bool,
}

impl Scripted {
    /// Returns a speaker to which `HIGH` has connected, but has sent no hello.
    pub(super) fn without_hello() -> Self {
        let mut speaker = Speaker::new(LOW, 0);
        speaker.configure(secs(0), on_link());
        let connection = speaker.handle_accepted(secs(0), HIGH);
        Self { now: secs(0), speaker, peer: HIGH, connection, closed: false }
    }

    /// Returns a speaker that has a hello and a connection from `HIGH`, and awaits its Initialization.
    pub(super) fn connected() -> Self {
        let mut this = Self::without_hello();
        this.hello(HIGH, link_hello(HIGH));
        this
    }

    /// Returns a speaker that has an operational session with `HIGH`, and a pseudowire for each id in the
    /// slot of that number. What it has sent so far is discarded.
    pub(super) fn with(pw_ids: &[u32]) -> Self {
        let mut this = Self::connected();
        for &pw_id in pw_ids {
            this.speaker.set_pseudowire(this.now, pw_id as usize, ethernet(HIGH, pw_id)).unwrap();
        }
        this.send([Message::Initialization(proposal()), Message::KeepAlive]);
        this
    }

    /// Opens a session with another peer, which the test plays from then on.
    pub(super) fn switch_to(&mut self, peer: Ipv4Addr) {
        self.hello(peer, link_hello(peer));
        (self.peer, self.connection) = (peer, self.speaker.handle_accepted(self.now, peer));
        self.closed = false;
        self.send([Message::Initialization(proposal()), Message::KeepAlive]);
    }

    pub(super) fn hello(&mut self, sender: Ipv4Addr, hello: Hello) {
        self.speaker.handle_datagram(self.now, sender, Some(LINK), &pdus(sender, [Message::Hello(hello)]));
    }

    /// Sends `messages` to the speaker, and returns its answer.
    pub(super) fn send(&mut self, messages: impl IntoIterator<Item = Message>) -> Vec<Message> {
        self.send_bytes(&pdus(self.peer, messages))
    }

    pub(super) fn send_bytes(&mut self, bytes: &[u8]) -> Vec<Message> {
        self.speaker.handle_received(self.now, self.connection, bytes);
        self.take_sent()
    }

    /// Runs the speaker's timers, and returns what it has sent on the connection since the last call.
    pub(super) fn take_sent(&mut self) -> Vec<Message> {
        self.speaker.handle_timeout(self.now);
        let mut bytes: Vec<u8> =
            std::iter::from_fn(|| self.speaker.poll_transmit(self.connection)).flatten().collect();
        while let Some(action) = self.speaker.poll_action() {
            if let Action::Close { connection, last_words } = action
                && connection == self.connection
            {
                bytes.extend(last_words);
                self.closed = true;
            }
        }
        messages(&bytes).into_iter().map(Result::unwrap).collect()
    }

    pub(super) fn state(&self, slot: usize) -> PwState {
        self.speaker.pseudowire(slot).unwrap()
    }
}

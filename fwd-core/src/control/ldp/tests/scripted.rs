//! A speaker at `LOW`, whose peers say what a test tells them to.

use super::*;
use crate::control::ldp::{Action, ConnectionId, Speaker};
use crate::wire::ldp::captures::messages;
use crate::wire::ldp::{
    Fec, Hello, Initialization, LabelMessage, LabelVerb, LdpId, Message, Parameters, PduQueue, PwFec,
};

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

pub(super) fn proposal() -> Initialization {
    Initialization { keepalive_time: 180, max_pdu_length: 0, receiver: LdpId::platform(LOW) }
}

pub(super) fn pw_fec(group: u32, pw_id: Option<u32>) -> PwFec {
    PwFec { control_word: true, pw_type: ETHERNET, group, pw_id, parameters: Parameters::default() }
}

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

pub(super) struct Scripted {
    pub(super) now: Duration,
    pub(super) speaker: Speaker,
    pub(super) peer: Ipv4Addr,
    pub(super) connection: ConnectionId,
    pub(super) closed: bool,
}

impl Scripted {
    /// `HIGH` has connected, and no hello has come from it.
    pub(super) fn unheard() -> Self {
        let mut speaker = Speaker::new(LOW, 0);
        speaker.configure(secs(0), on_link());
        let connection = speaker.handle_accepted(secs(0), HIGH);
        Self { now: secs(0), speaker, peer: HIGH, connection, closed: false }
    }

    pub(super) fn connected() -> Self {
        let mut this = Self::unheard();
        this.hello(HIGH, link_hello(HIGH));
        this
    }

    /// An operational session with `HIGH`, with pseudowires in the slots of their ids, and all that was said
    /// so far out of the way.
    pub(super) fn with(pw_ids: &[u32]) -> Self {
        let mut this = Self::connected();
        for &pw_id in pw_ids {
            this.speaker.set_pseudowire(this.now, pw_id as usize, ethernet(HIGH, pw_id)).unwrap();
        }
        this.say([Message::Initialization(proposal()), Message::KeepAlive]);
        this
    }

    /// Opens a session with another peer, and speaks as that one from now on.
    pub(super) fn switch_to(&mut self, peer: Ipv4Addr) {
        self.hello(peer, link_hello(peer));
        (self.peer, self.connection) = (peer, self.speaker.handle_accepted(self.now, peer));
        self.closed = false;
        self.say([Message::Initialization(proposal()), Message::KeepAlive]);
    }

    pub(super) fn hello(&mut self, sender: Ipv4Addr, hello: Hello) {
        self.speaker.handle_datagram(self.now, sender, Some(LINK), &pdus(sender, [Message::Hello(hello)]));
    }

    pub(super) fn say(&mut self, messages: impl IntoIterator<Item = Message>) -> Vec<Message> {
        self.say_bytes(&pdus(self.peer, messages))
    }

    pub(super) fn say_bytes(&mut self, bytes: &[u8]) -> Vec<Message> {
        self.speaker.handle_received(self.now, self.connection, bytes);
        self.heard()
    }

    /// What the speaker has sent on the connection since the last call.
    pub(super) fn heard(&mut self) -> Vec<Message> {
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

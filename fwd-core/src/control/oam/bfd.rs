//! One BFD session in asynchronous mode (RFC 5880 §6.8), which checks the path of one pseudowire (RFC 5885
//! §3.1).
//!
//! The owner passes the far PE's packets to [`BfdSession::receive`], calls [`BfdSession::handle_timeout`] at
//! [`BfdSession::deadline`], and sends the packets that those two return. [`BfdSession::fault`] then says
//! whether the path works. A session that is up can also carry the pseudowire's status in its diagnostic
//! field.

use std::time::Duration;

use fastrand::Rng;

use super::timers::{jitter, sooner};
use crate::model::Bfd;
use crate::wire::bfd::{BfdPacket, BfdState, diagnostic};
use crate::wire::pw_status::PwStatus;

/// The shortest transmit interval of a session that is not up, in microseconds (RFC 5880 §6.8.3).
const IDLE_INTERVAL: u32 = 1_000_000;

/// What a session that is not up says about the path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BfdFault {
    /// The session has not been up since it was created or reset.
    Waiting,
    /// No packet has arrived from the far PE for a detection time.
    Receive,
    /// The far PE's packets arrive but the session is not up, so ours may not be reaching it.
    Transmit,
}

#[derive(Debug)]
pub(super) struct BfdSession {
    /// The configured interval in microseconds. We ask for it in both directions.
    interval: u32,
    multiplier: u8,
    discriminator: u32,
    state: BfdState,
    /// The diagnostic that is sent while the session is not up. It says why the session went down.
    diagnostic: u8,
    /// The diagnostic that is sent while the session is up. It carries the pseudowire's status.
    path_diagnostic: u8,
    has_been_up: bool,
    /// Whether our interval has changed, and the far PE has not confirmed that with a Final bit (§6.5).
    polling: bool,
    /// The far PE's last packet, which is kept for one detection time.
    remote: Option<BfdPacket>,
    /// When `remote` arrived.
    received_at: Duration,
    /// When the next periodic packet is due.
    send_at: Duration,
}

impl BfdSession {
    pub(super) fn new(settings: Bfd, discriminator: u32, first_packet_at: Duration) -> Self {
        Self {
            interval: settings.interval.as_micros().try_into().unwrap_or(u32::MAX),
            multiplier: settings.multiplier,
            discriminator,
            state: BfdState::Down,
            diagnostic: diagnostic::NONE,
            path_diagnostic: diagnostic::NONE,
            has_been_up: false,
            polling: false,
            remote: None,
            received_at: Duration::ZERO,
            send_at: first_packet_at,
        }
    }

    /// Returns the session to its initial state, as is needed when the pseudowire gets new labels.
    pub(super) fn reset(&mut self, now: Duration) {
        *self = Self::new(self.settings(), self.discriminator, now);
    }

    pub(super) fn settings(&self) -> Bfd {
        Bfd { interval: micros(self.interval), multiplier: self.multiplier }
    }

    pub(super) fn state(&self) -> BfdState {
        self.state
    }

    pub(super) fn discriminator(&self) -> u32 {
        self.discriminator
    }

    /// Returns the far PE's discriminator while the session is up.
    pub(super) fn far_discriminator(&self) -> Option<u32> {
        self.remote.filter(|_| self.state == BfdState::Up).map(|remote| remote.my_discriminator)
    }

    pub(super) fn fault(&self) -> Option<BfdFault> {
        match self.state {
            BfdState::Up => None,
            _ if !self.has_been_up => Some(BfdFault::Waiting),
            _ if self.remote.is_none() => Some(BfdFault::Receive),
            _ => Some(BfdFault::Transmit),
        }
    }

    /// Encodes the pseudowire's `status` in the diagnostic of later packets (RFC 6310 §6.1.3).
    pub(super) fn signal(&mut self, status: PwStatus) {
        self.path_diagnostic = match status {
            PwStatus::FORWARDING => diagnostic::NONE,
            PwStatus::PSN_RECEIVE => diagnostic::REVERSE_CONCATENATED_PATH_DOWN,
            _ => diagnostic::CONCATENATED_PATH_DOWN,
        };
    }

    /// Returns the pseudowire status that the far PE encodes in its diagnostic.
    pub(super) fn signalled(&self) -> PwStatus {
        match self.remote.filter(|remote| remote.state == BfdState::Up).map(|remote| remote.diagnostic) {
            Some(diagnostic::CONCATENATED_PATH_DOWN) => PwStatus::CIRCUIT_RECEIVE,
            Some(diagnostic::REVERSE_CONCATENATED_PATH_DOWN) => PwStatus::PSN_RECEIVE,
            _ => PwStatus::FORWARDING,
        }
    }

    /// Returns whether `packet` is for this session. A far PE that lacks our discriminator sends 0.
    pub(super) fn owns(&self, packet: &BfdPacket) -> bool {
        [0, self.discriminator].contains(&packet.your_discriminator)
    }

    /// Handles a packet from the far PE (§6.8.6). If it has the Poll bit, returns the answer to send.
    pub(super) fn receive(
        &mut self,
        packet: BfdPacket,
        now: Duration,
        random: &mut Rng,
    ) -> Option<BfdPacket> {
        use BfdState::{AdminDown, Down, Init, Up};
        let old_interval = self.transmit_interval();
        (self.remote, self.received_at) = (Some(packet), now);
        self.polling &= !packet.is_final;
        if self.transmit_interval() != old_interval {
            // The last packet left at least three quarters of the old interval before `send_at`.
            let sent_at = self.send_at.saturating_sub(old_interval * 3 / 4).min(now);
            self.send_at = sent_at + self.jittered_interval(random);
        }
        match (self.state, packet.state) {
            (Init | Up, AdminDown) | (Up, Down) => {
                self.change_state(Down, diagnostic::NEIGHBOR_SIGNALED_DOWN, now)
            }
            (Down, Down) => self.change_state(Init, self.diagnostic, now),
            (Down, Init) | (Init, Init | Up) => self.change_state(Up, diagnostic::NONE, now),
            _ => {}
        }
        packet.poll.then(|| BfdPacket { poll: false, is_final: true, ..self.packet() })
    }

    /// Takes the session down if the detection time has passed. Returns the periodic packet if it is due.
    pub(super) fn handle_timeout(&mut self, now: Duration, random: &mut Rng) -> Option<BfdPacket> {
        if self.detection_deadline().is_some_and(|at| at <= now) {
            self.remote = None;
            if self.state != BfdState::Down {
                self.change_state(BfdState::Down, diagnostic::DETECTION_TIME_EXPIRED, now);
            }
        }
        self.transmit_deadline().filter(|&at| at <= now)?;
        self.send_at = now + self.jittered_interval(random);
        Some(self.packet())
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        sooner(self.transmit_deadline(), self.detection_deadline())
    }

    /// Changes the state, and makes a packet due at once to tell the far PE.
    fn change_state(&mut self, state: BfdState, diagnostic: u8, now: Duration) {
        let old_desired = self.desired_min_tx();
        (self.state, self.diagnostic, self.send_at) = (state, diagnostic, now);
        self.has_been_up |= state == BfdState::Up;
        self.polling |= self.desired_min_tx() != old_desired;
    }

    fn desired_min_tx(&self) -> u32 {
        if self.state == BfdState::Up { self.interval } else { self.interval.max(IDLE_INTERVAL) }
    }

    /// Returns the longer of the interval that we want to send at and the one that the far PE requires.
    fn transmit_interval(&self) -> Duration {
        micros(self.desired_min_tx().max(self.remote.map_or(1, |remote| remote.required_min_rx)))
    }

    /// Returns 75% to 100% of the transmit interval, or 75% to 90% if the multiplier is 1 (§6.8.7).
    fn jittered_interval(&self, random: &mut Rng) -> Duration {
        let interval = self.transmit_interval();
        let spread = if self.multiplier == 1 { interval * 15 / 100 } else { interval / 4 };
        interval * 3 / 4 + jitter(random, spread)
    }

    /// Returns when the next periodic packet is due, or `None` if the far PE has asked for none (§6.8.7).
    fn transmit_deadline(&self) -> Option<Duration> {
        let unwanted = self.remote.is_some_and(|remote| {
            let both_up = self.state == BfdState::Up && remote.state == BfdState::Up;
            remote.required_min_rx == 0 || (remote.demand && both_up && !self.polling)
        });
        (!unwanted).then_some(self.send_at)
    }

    /// Returns when the far PE's silence takes the session down (§6.8.4).
    fn detection_deadline(&self) -> Option<Duration> {
        let remote = self.remote?;
        Some(self.received_at + micros(self.interval.max(remote.desired_min_tx)) * remote.multiplier.into())
    }

    fn packet(&self) -> BfdPacket {
        BfdPacket {
            diagnostic: if self.state == BfdState::Up { self.path_diagnostic } else { self.diagnostic },
            state: self.state,
            poll: self.polling,
            is_final: false,
            demand: false,
            multiplier: self.multiplier,
            my_discriminator: self.discriminator,
            your_discriminator: self.remote.map_or(0, |remote| remote.my_discriminator),
            desired_min_tx: self.desired_min_tx(),
            required_min_rx: self.interval,
        }
    }
}

fn micros(count: u32) -> Duration {
    Duration::from_micros(count.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use BfdState::{AdminDown, Down, Init, Up};

    const MS: Duration = Duration::from_millis(1);

    fn session(state: BfdState, multiplier: u8) -> (BfdSession, Rng) {
        let session = BfdSession::new(Bfd { interval: 50 * MS, multiplier }, 1, Duration::ZERO);
        (BfdSession { state, ..session }, Rng::with_seed(1))
    }

    fn from_peer(state: BfdState) -> BfdPacket {
        BfdPacket { my_discriminator: 2, your_discriminator: 1, ..session(state, 3).0.packet() }
    }

    #[test]
    fn states_follow_section_6_2() {
        for (ours, after) in
            [(Down, [Down, Init, Up, Down]), (Init, [Down, Init, Up, Up]), (Up, [Down, Down, Up, Up])]
        {
            for (theirs, expected) in [AdminDown, Down, Init, Up].into_iter().zip(after) {
                let (mut session, mut random) = session(ours, 3);
                session.receive(from_peer(theirs), MS, &mut random);
                assert_eq!(session.state, expected, "{ours:?} receives {theirs:?}");
            }
        }
    }

    #[test]
    fn detection_takes_the_far_multiplier_and_the_slower_interval() {
        let (mut session, mut random) = session(Up, 3);
        session.receive(
            BfdPacket { multiplier: 5, desired_min_tx: 80_000, ..from_peer(Up) },
            MS,
            &mut random,
        );
        session.handle_timeout(400 * MS, &mut random);
        assert_eq!(session.state, Up);
        let packet = session.handle_timeout(401 * MS, &mut random).unwrap();
        assert_eq!((packet.state, packet.diagnostic, packet.your_discriminator), (Down, 1, 0));
        assert_eq!(packet.desired_min_tx, 1_000_000);
    }

    #[test]
    fn coming_up_polls_until_the_final_and_a_poll_is_answered() {
        let (mut session, mut random) = session(Down, 3);
        let answer = session.receive(BfdPacket { poll: true, ..from_peer(Init) }, MS, &mut random).unwrap();
        assert!(answer.is_final && !answer.poll);
        assert!(session.handle_timeout(MS, &mut random).unwrap().poll);
        assert_eq!(session.receive(BfdPacket { is_final: true, ..from_peer(Up) }, 2 * MS, &mut random), None);
        assert!(!session.handle_timeout(51 * MS, &mut random).unwrap().poll);
    }

    #[test]
    fn jitter_keeps_to_section_6_8_7() {
        for (multiplier, longest) in [(3, 50 * MS), (1, 45 * MS)] {
            let (session, mut random) = session(Up, multiplier);
            let gaps: Vec<_> = (0..200).map(|_| session.jittered_interval(&mut random)).collect();
            assert!(gaps.iter().all(|gap| (MS * 75 / 2..=longest).contains(gap)));
            assert!(gaps.iter().any(|gap| *gap != gaps[0]));
        }
    }

    #[test]
    fn a_far_end_that_wants_no_packets_gets_none() {
        for packet in
            [BfdPacket { required_min_rx: 0, ..from_peer(Up) }, BfdPacket { demand: true, ..from_peer(Up) }]
        {
            let (mut session, mut random) = session(Up, 3);
            session.receive(packet, MS, &mut random);
            assert_eq!(session.handle_timeout(100 * MS, &mut random), None);
        }
    }
}

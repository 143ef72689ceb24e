//! The messages on a pseudowire's associated channel: status (RFC 6478), BFD (RFC 5885) and LSP ping
//! (RFC 8029).

use std::time::Duration;

use super::Oam;
use crate::control::oam::bfd::BfdSession;
use crate::control::oam::events::ControlError::{Malformed, Unexpected};
use crate::control::oam::events::{ControlError, OamAction};
use crate::control::oam::oper_state::PwState;
use crate::control::oam::ping::{PingError, PingId};
use crate::control::oam::status;
use crate::model::{Bfd, Id, PwId};
use crate::wire::ach;
use crate::wire::bfd::BfdPacket;
use crate::wire::lsp_ping::{self, Echo, ReturnCode};
use crate::wire::pw_status::StatusMessage;

impl Oam {
    /// Handles a message that starts with its channel header, or on L2TPv3 with its sublayer. It may end in
    /// padding. On a stitched segment, only messages whose TTL expired at this PE come here.
    pub fn receive_channel(&mut self, pw: PwId, message: &[u8], now: Duration) -> Result<(), ControlError> {
        let marker =
            self.state.pws.get(pw).and_then(|pw| pw.marker).ok_or(Unexpected("no associated channel"))?;
        let (channel, body) = ach::parse(marker, message).map_err(Malformed)?;
        match channel {
            _ if self.is_replay => Ok(()),
            ach::PW_STATUS => self.receive_status(pw, body, now),
            ach::BFD => self.receive_bfd(pw, body, now),
            ach::IPV4 => self.receive_echo(pw, body, now),
            _ => Err(Unexpected("unknown channel type")),
        }
    }

    /// Sends one LSP ping. It ends in either an [`OamAction::PingReply`] or an [`OamAction::PingTimeout`].
    pub fn ping(&mut self, pw: PwId, timeout: Duration, now: Duration) -> Result<PingId, PingError> {
        let state = self.state.pws.get(pw).ok_or(PingError::NoChannel)?;
        check_ping(state)?;
        let (id, probe) = self.pings.start(pw, timeout, now)?;
        let target = state.signalled.as_ref().and_then(|signalled| signalled.ping_target);
        let packet = lsp_ping::request(
            self.state.ping_source(state),
            probe,
            target,
            state.out_label,
            self.epoch + now,
        );
        self.send(pw, ach::IPV4, &packet);
        Ok(id)
    }

    /// Sends `body` on the channel of type `channel`, unless the pseudowire has no channel or no working
    /// tunnel.
    pub(super) fn send(&mut self, pw: PwId, channel: u16, body: &[u8]) {
        let state = self.state.pws.get(pw).filter(|state| !self.is_replay && self.state.can_send(state));
        if let Some(marker) = state.and_then(|state| state.marker) {
            // Status messages concern one segment (RFC 6478 §5.4), while BFD and ping go from end to end.
            let (message, pw_ttl_one) = (ach::message(marker, channel, body), channel == ach::PW_STATUS);
            self.actions.push_back(OamAction::SendChannel { pw, message, pw_ttl_one });
        }
    }

    /// Replaces a pseudowire's BFD session by a new one with `settings`, or by none.
    pub(super) fn start_bfd(&mut self, pw: PwId, settings: Option<Bfd>, now: Duration) {
        self.end_bfd(pw);
        let session = settings.map(|bfd| {
            let discriminator = self.new_discriminator(pw);
            Box::new(BfdSession::new(bfd, discriminator, now + self.stagger()))
        });
        self.state.pws[pw].bfd = session;
        self.schedule_bfd(pw);
    }

    pub(super) fn end_bfd(&mut self, pw: PwId) {
        self.bfd_timers.set(pw, None);
        if let Some(session) = self.state.pws[pw].bfd.take() {
            self.named_discriminators.remove(&session.discriminator());
        }
    }

    /// A static pseudowire keeps its discriminator through reloads and restarts, so that the far PE can tell
    /// which circuit its labels lead to.
    fn new_discriminator(&mut self, pw: PwId) -> u32 {
        let (Some(identity), Some(memory)) = (&self.state.pws[pw].identity, &mut self.memory) else {
            return self.first_discriminator + pw.index() as u32;
        };
        let mut discriminator = memory.discriminator_of(identity.pw, &mut self.random);
        while !self.named_discriminators.insert(discriminator | 1 << 31) {
            discriminator = discriminator.wrapping_add(1);
        }
        discriminator | 1 << 31
    }

    pub(super) fn schedule_bfd(&mut self, pw: PwId) {
        self.bfd_timers.set(pw, self.state.pws[pw].running_bfd().and_then(BfdSession::deadline));
    }

    /// Sends the packet that a BFD session has just returned, and acts on the session's new state.
    pub(super) fn after_bfd(&mut self, pw: PwId, packet: Option<BfdPacket>, now: Duration) {
        if let Some(packet) = packet {
            self.send(pw, ach::BFD, &packet.to_bytes());
        }
        let state = &mut self.state.pws[pw];
        let Some(bfd) = &state.bfd else { return };
        self.bfd_timers.set(pw, bfd.deadline());
        // A static L2TPv3 session has no status messages, so BFD's diagnostic code carries the status.
        if state.is_l2tp {
            state.remote_status = bfd.signalled();
        }
        let xc = state.inbound.xc;
        self.update(xc, now);
    }

    fn receive_status(&mut self, pw: PwId, body: &[u8], now: Duration) -> Result<(), ControlError> {
        let message = StatusMessage::parse(body).map_err(Malformed)?;
        if !self.state.pws[pw].uses_status_messages() {
            return Err(Unexpected("status messages are off"));
        }
        if message.acknowledges {
            self.status_sender.receive_ack(pw, message, now);
            return Ok(());
        }
        let ack = self.status_sender.acknowledge(pw, message);
        self.send(pw, ach::PW_STATUS, &ack.to_bytes());
        self.remote_status_timers.set(pw, status::lifetime(message).map(|lifetime| now + lifetime));
        self.state.pws[pw].has_status_message = true;
        self.set_remote_status(pw, message.status, now);
        Ok(())
    }

    fn receive_bfd(&mut self, pw: PwId, body: &[u8], now: Duration) -> Result<(), ControlError> {
        let packet = BfdPacket::parse(body).map_err(Malformed)?;
        let state = &mut self.state.pws[pw];
        if let Some(check) = state.identity.as_mut().and_then(|identity| identity.check.as_mut()) {
            // A valid packet never has a discriminator of 0, which stands for an unknown far end.
            check.hears_refused = check.refused.contains(&packet.my_discriminator);
            if check.hears_refused {
                self.change_pw(pw, now, |_| ());
                return Err(Unexpected("BFD from the far end of another circuit"));
            }
        }
        let is_agreed = state.bfd_is_agreed();
        let session = state.bfd.as_mut().filter(|_| is_agreed).ok_or(Unexpected("BFD is off"))?;
        if !session.owns(&packet) {
            return Err(Unexpected("another BFD session's discriminator"));
        }
        let old_far_end = session.far_discriminator();
        let answer = session.receive(packet, now, &mut self.random);
        if session.far_discriminator() != old_far_end {
            self.confirm_far_end(pw);
        }
        self.after_bfd(pw, answer, now);
        Ok(())
    }

    fn receive_echo(&mut self, pw: PwId, packet: &[u8], now: Duration) -> Result<(), ControlError> {
        let echo = Echo::parse(packet).map_err(Malformed)?.ok_or(Unexpected("not an LSP ping"))?;
        let state = &self.state.pws[pw];
        check_ping(state).map_err(|_| Unexpected("LSP ping is off"))?;
        if let Some((probe, code)) = echo.as_reply() {
            let (id, round_trip) =
                self.pings.finish(pw, probe, now).ok_or(Unexpected("a reply to no ping"))?;
            self.actions.push_back(OamAction::PingReply { id, round_trip, code });
            return Ok(());
        }
        // A switching PE must not claim to be the far end (RFC 6073 §9.6.1).
        let is_stitched = self.state.cross_connects[state.inbound.xc].is_stitched();
        let success = if is_stitched { ReturnCode::LABEL_SWITCHED } else { ReturnCode::EGRESS };
        if let Some(reply) = echo.reply(self.state.ping_source(state), state.fec(), success, self.epoch + now)
        {
            self.send(pw, ach::IPV4, &reply);
        }
        Ok(())
    }
}

fn check_ping(pw: &PwState) -> Result<(), PingError> {
    match pw.marker {
        _ if pw.is_l2tp => Err(PingError::NotMpls),
        None => Err(PingError::NoChannel),
        Some(_) if !pw.ping_is_agreed() => Err(PingError::NotAgreed),
        Some(_) => Ok(()),
    }
}

//! The associated channel: status, BFD and ping.

use std::time::Duration;

use super::Supervisor;
use crate::config::Pseudowire;
use crate::control::bfd::BfdSession;
use crate::control::events::ControlError::{Malformed, Unexpected};
use crate::control::events::{Action, ControlError};
use crate::control::ping::{PingError, PingId};
use crate::control::status;
use crate::wire::ach;
use crate::wire::bfd::BfdPacket;
use crate::wire::lsp_ping::{self, Echo};
use crate::wire::pw_status::StatusMessage;

impl Supervisor {
    /// Takes a message from its channel header on, or on L2TPv3 from its sublayer on. Padding may follow.
    pub fn receive_channel(&mut self, pw: usize, message: &[u8], now: Duration) -> Result<(), ControlError> {
        let marker = self.plant.pws[pw].marker.ok_or(Unexpected("no associated channel"))?;
        let (channel, body) = ach::parse(marker, message).map_err(Malformed)?;
        match channel {
            _ if self.replaying => Ok(()),
            ach::PW_STATUS => self.receive_status(pw, body, now),
            ach::BFD => self.receive_bfd(pw, body, now),
            ach::IPV4 => self.receive_echo(pw, body, now),
            _ => Err(Unexpected("unknown channel type")),
        }
    }

    /// Sends one LSP ping, which ends in one [`Action::PingReply`] or [`Action::PingTimeout`].
    pub fn ping(&mut self, pw: usize, timeout: Duration, now: Duration) -> Result<PingId, PingError> {
        self.check_ping(pw)?;
        let (id, probe) = self.pings.start(pw, timeout, now)?;
        let state = &self.plant.pws[pw];
        let packet = lsp_ping::request(
            self.plant.ping_source(pw),
            probe,
            state.fec(),
            state.out_label,
            self.epoch + now,
        );
        self.send(pw, ach::IPV4, &packet);
        Ok(id)
    }

    pub(super) fn send(&mut self, pw: usize, channel: u16, body: &[u8]) {
        if let Some(marker) = self.plant.pws[pw].marker.filter(|_| !self.replaying && self.plant.can_send(pw))
        {
            let message = ach::message(marker, channel, body);
            self.actions.push_back(Action::SendChannel {
                pw,
                message,
                pw_ttl_one: channel == ach::PW_STATUS,
            });
        }
    }

    pub(super) fn start_bfd(&mut self, pw: usize, settings: &Pseudowire, now: Duration) {
        let discriminator = self.first_discriminator + pw as u32;
        let session =
            settings.bfd.map(|bfd| Box::new(BfdSession::new(bfd, discriminator, now + self.stagger())));
        self.plant.pws[pw].bfd = session;
        self.arm_bfd(pw);
    }

    pub(super) fn arm_bfd(&mut self, pw: usize) {
        self.bfd_timers.set(pw, self.plant.pws[pw].running_bfd().and_then(BfdSession::deadline));
    }

    /// Sends what the session returned, and follows its state.
    pub(super) fn after_bfd(&mut self, pw: usize, packet: Option<BfdPacket>, now: Duration) {
        if let Some(packet) = packet {
            self.send(pw, ach::BFD, &packet.to_bytes());
        }
        let state = &mut self.plant.pws[pw];
        let Some(bfd) = &state.bfd else { return };
        self.bfd_timers.set(pw, bfd.deadline());
        // A static L2TPv3 session has no other way to carry status.
        if state.is_l2tp {
            state.remote_status = bfd.signalled();
        }
        self.update(pw, now);
    }

    fn check_ping(&self, pw: usize) -> Result<(), PingError> {
        let state = &self.plant.pws[pw];
        match state.marker {
            _ if state.is_l2tp => Err(PingError::NotMpls),
            None => Err(PingError::NoChannel),
            Some(_) if !state.ping_is_agreed() => Err(PingError::NotAgreed),
            Some(_) => Ok(()),
        }
    }

    fn receive_status(&mut self, pw: usize, body: &[u8], now: Duration) -> Result<(), ControlError> {
        let message = StatusMessage::parse(body).map_err(Malformed)?;
        if !self.plant.pws[pw].uses_status_messages() {
            return Err(Unexpected("status messages are off"));
        }
        if message.acknowledges {
            self.status.receive_ack(pw, message, now);
            return Ok(());
        }
        let ack = self.status.acknowledge(pw, message);
        self.send(pw, ach::PW_STATUS, &ack.to_bytes());
        self.remote_status_timers.set(pw, status::lifetime(message).map(|lifetime| now + lifetime));
        self.set_remote_status(pw, message.status, now);
        Ok(())
    }

    fn receive_bfd(&mut self, pw: usize, body: &[u8], now: Duration) -> Result<(), ControlError> {
        let packet = BfdPacket::parse(body).map_err(Malformed)?;
        let state = &mut self.plant.pws[pw];
        let is_agreed = state.bfd_is_agreed();
        let session = state.bfd.as_mut().filter(|_| is_agreed).ok_or(Unexpected("BFD is off"))?;
        if !session.owns(&packet) {
            return Err(Unexpected("another BFD session's discriminator"));
        }
        let answer = session.receive(packet, now, &mut self.random);
        self.after_bfd(pw, answer, now);
        Ok(())
    }

    fn receive_echo(&mut self, pw: usize, packet: &[u8], now: Duration) -> Result<(), ControlError> {
        let echo = Echo::parse(packet).map_err(Malformed)?.ok_or(Unexpected("not an LSP ping"))?;
        self.check_ping(pw).map_err(|_| Unexpected("LSP ping is off"))?;
        if let Some((probe, code)) = echo.as_reply() {
            let (id, round_trip) =
                self.pings.finish(pw, probe, now).ok_or(Unexpected("a reply to no ping"))?;
            self.actions.push_back(Action::PingReply { id, round_trip, code });
        } else if let Some(reply) =
            echo.reply(self.plant.ping_source(pw), self.plant.pws[pw].fec(), self.epoch + now)
        {
            self.send(pw, ach::IPV4, &reply);
        }
        Ok(())
    }
}

//! Relays signalling between two LDP segments of a multi-segment pseudowire (RFC 6073 §7.2).
//!
//! This PE is then a switching PE, and aims to let the two terminating PEs negotiate as if they shared a
//! session. It advertises nothing of its own accord. Each direction has a *source* segment, whose peer sends
//! a mapping, and a *sink* segment, on which we relay that mapping with a label of ours. Packets flow the
//! opposite way.
//!
//! ```text
//!  source's peer                this PE                 sink's peer
//!        | -- mapping, withdrawal, --> | -- the same, with -----> |
//!        |    status                   |    our label             |
//!        | <-- the same, for its ----- | <-- release, request --- |
//!        |     label                   |                          |
//! ```
//!
//! A terminating PE expects sequence number 1 after it advertises a label, and sends number 1 after it
//! receives one. For both to restart together, each label from the source's peer is relayed with exactly one
//! label of ours. A new label from that peer replaces ours. If ours is lost for any other reason, such as the
//! end of the sink's session, we release the peer's label and request another.
//!
//! [`relay`] sends what the two peers are owed after any change, and [`state`] reports on one segment. An LDP
//! segment beside a static one does not come here, since it signals much as a terminating PE does (§7.1).

use std::net::Ipv4Addr;
use std::time::Duration;

use super::binding::{Cause, Parameter, PwBinding, PwState, Unbound};
use super::label_pool::LabelPool;
use super::learned::{PwMapping, RelayState};
use super::negotiation::{self, Offer};
use super::peer_table::Peers;
use super::pseudowire::{Pseudowire, RelayedStatus};
use super::settings::{ControlWord, Vccv};
use crate::wire::ldp::{Parameters, StatusCode, SwitchingPoint};
use crate::wire::pw_status::PwStatus;

/// The octets of a PDU with one of our mappings, apart from its parameters and SP-PE TLVs: the PDU and
/// message headers, the FEC TLV, and the TLVs for the label, the request id and the status.
const MAPPING_OVERHEAD: usize = 10 + 8 + 16 + 3 * 8;
/// The VCCV control channels that cross a switching PE. The router alert label does not (RFC 6073 §7.4.2).
const RELAYED_CHANNELS: u8 = Vccv::CHANNEL_ACH | Vccv::CHANNEL_TTL_EXPIRY | Vccv::CHANNEL_GAL;

/// Sends whatever the peers of two stitched segments are owed. `b` is `None` while only one is configured.
/// Returns false if some of that must wait, and then it must be called again later.
pub(super) fn relay(
    now: Duration,
    a: &mut Pseudowire,
    b: Option<&mut Pseudowire>,
    peers: &mut Peers,
    pool: &mut LabelPool,
) -> bool {
    let mut relay = Relay { now, peers, pool, is_done: true };
    // Withdrawals go before requests, because a peer that still held our old mapping would copy its C bit
    // into the answer (RFC 8077 §7.3).
    if let Some(b) = b {
        relay.withdraw_stale_label(Some(a), b);
        relay.withdraw_stale_label(Some(b), a);
        relay.release_and_request(a, Some(b));
        relay.release_and_request(b, Some(a));
        relay.advertise(a, b);
        relay.advertise(b, a);
    } else {
        relay.withdraw_stale_label(None, a);
        relay.release_and_request(a, None);
    }
    relay.is_done
}

/// What the steps of one call of [`relay`] share.
struct Relay<'a> {
    now: Duration,
    peers: &'a mut Peers,
    pool: &'a mut LabelPool,
    /// Becomes false if a step has to be tried again later.
    is_done: bool,
}

impl Relay<'_> {
    /// Withdraws the sink's label if the mapping that it stands for is gone, or if that is the only way to
    /// signal a fault.
    fn withdraw_stale_label(&mut self, source: Option<&mut Pseudowire>, sink: &mut Pseudowire) {
        let (mut why, mut relayed_status) = (None, None);
        if let Some(source) = source {
            why = source.take_wrong_c_bit_to_relay().then_some(StatusCode::WRONG_C_BIT);
            relayed_status = mapping_to_relay(source, sink, self.peers)
                .filter(|(theirs, _)| theirs.relay_state != RelayState::New)
                .map(|(theirs, _)| PwStatus(theirs.status));
        }
        let Some(session) = self.peers.session_mut(sink.settings.peer) else { return };
        self.is_done &= sink.send_delayed_release(self.now, session);
        sink.learn_status_method(&session.learned.pws);
        if relayed_status.is_none_or(|status| sink.must_withhold_label(status)) {
            sink.withdraw(self.now, session, self.pool, why);
        }
    }

    /// Releases the label of the source's peer if it forms a loop, or if our label for it is gone. Then
    /// requests another, unless the sink's peer has refused the last one and has not asked again.
    fn release_and_request(&mut self, source: &Pseudowire, mut sink: Option<&mut Pseudowire>) {
        let is_requested = sink.as_mut().is_some_and(|sink| sink.take_request_to_relay());
        let refusal = sink.as_ref().and_then(|sink| sink.released_by_peer());
        let is_advertised = sink.is_some_and(|sink| sink.advertised_label().is_some());
        let Some(session) = self.peers.session_mut(source.settings.peer) else { return };
        let must_request = match session.learned.pws.get(source.settings.key()) {
            None => is_requested,
            Some(theirs) if source.is_loop(theirs) => {
                let is_new = source.release(session, Some(StatusCode::PW_LOOP_DETECTED));
                is_requested && !is_new
            }
            Some(theirs) if theirs.released || (theirs.relay_state != RelayState::New && !is_advertised) => {
                source.release(session, refusal.flatten().filter(|&why| may_relay_refusal(source, why)));
                refusal.is_none()
            }
            Some(_) => false,
        };
        if must_request {
            source.request(session);
        }
    }

    /// Relays the mapping and the status of the source's peer to the sink's peer.
    fn advertise(&mut self, source: &Pseudowire, sink: &mut Pseudowire) {
        let Some((theirs, offer)) = mapping_to_relay(source, sink, self.peers) else { return };
        let status = RelayedStatus { word: PwStatus(theirs.status), origin: theirs.status_origin.clone() };
        let Some(session) = self.peers.session_mut(sink.settings.peer) else { return };
        // A mapping that the sink's peer refused has been released, so this one is new to that peer.
        sink.end_suppression();
        // Without this check, one peer could flood the other's backlog and so end that session.
        if session.is_congested() {
            self.is_done = false;
            return;
        }
        self.is_done &= sink.update_mapping(self.now, session, self.pool, offer, &status);
        if sink.advertised_label().is_some()
            && let Some(session) = self.peers.session_mut(source.settings.peer)
            && let Some(theirs) = session.learned.pws.get_mut(source.settings.key())
        {
            theirs.relay_state = RelayState::Relayed;
        }
    }
}

/// Returns whether the status with which the sink's peer released our label may go to the source's peer.
///
/// A fatal code must not reach another session. "Illegal C-bit" invites the far PE to try again with the
/// control word, which is futile if this PE clears the C bit.
fn may_relay_refusal(source: &Pseudowire, why: StatusCode) -> bool {
    let clears_c_bit = source.settings.control_word == ControlWord::NotWanted;
    !(why.is_fatal() || (why == StatusCode::ILLEGAL_C_BIT && clears_c_bit))
}

/// Returns the mapping of the source's peer with what it becomes on the sink, if it can be relayed.
fn mapping_to_relay<'a>(
    source: &Pseudowire,
    sink: &Pseudowire,
    peers: &'a Peers,
) -> Option<(&'a PwMapping, Offer)> {
    let theirs = source.peer_mapping(peers.pw_mappings(source.settings.peer)).ok()?;
    if theirs.released || negotiation::check_label(theirs).is_err() {
        return None;
    }
    Some((theirs, relayed_offer(source, theirs, sink, peers)?))
}

/// Adapts `theirs`, from the source's peer, for the sink's peer (RFC 6073 §7.4.1, §7.4.2). Returns `None` if
/// the sink has no session, or if the result is too long to send.
fn relayed_offer(source: &Pseudowire, theirs: &PwMapping, sink: &Pseudowire, peers: &Peers) -> Option<Offer> {
    let session = peers.session(sink.settings.peer)?;
    let (earlier_pes, previous_pe) = (theirs.path.tlvs.as_ref()?, source.settings.peer);
    let is_previous_named = earlier_pes.iter().last().is_some_and(|point| point.local == Some(previous_pe));
    let switching_points = earlier_pes.appended(SwitchingPoint {
        pw_id: Some(source.settings.pw_id),
        local: Some(session.own_router_id()),
        remote: (!is_previous_named).then_some(previous_pe),
    });
    // Every verification type passes, because the data plane does not look beneath the pseudowire label.
    let vccv = theirs.parameters.vccv.map(|[channels, types]| [channels & RELAYED_CHANNELS, types]);
    let parameters = Parameters { vccv, ..theirs.parameters.clone() };
    let parameters_len = parameters.encoded_len();
    let fits = parameters_len <= Parameters::MAX_LEN
        && MAPPING_OVERHEAD + parameters_len + switching_points.octets().len() <= session.max_pdu_length();
    fits.then_some(Offer {
        control_word: theirs.control_word && sink.settings.control_word != ControlWord::NotWanted,
        parameters,
        switching_points,
        has_changed: theirs.relay_state == RelayState::Changed,
    })
}

/// Returns the state to report for `segment`, which is stitched to `other` if that is configured.
pub(super) fn state(segment: &Pseudowire, other: Option<&Pseudowire>, peers: &Peers) -> PwState {
    PwState {
        binding: binding(segment, other, peers),
        remote_status: segment.remote_status(peers.pw_mappings(segment.settings.peer)),
    }
}

/// A segment is bound only if both peers have sent mappings, and those agree. The terminating PEs make the
/// same comparisons. They are repeated here to tell this PE's operator why no traffic flows.
fn binding(segment: &Pseudowire, other: Option<&Pseudowire>, peers: &Peers) -> Result<PwBinding, Unbound> {
    let here = |cause| Unbound::new(segment.settings.peer, cause);
    let near = usable_mapping(segment, peers).map_err(here)?;
    let other = other.ok_or(here(Cause::NoOtherSegment))?;
    let there = |cause| Unbound::on_other_segment(other.settings.peer, cause);
    let far = usable_mapping(other, peers).map_err(there)?;
    relayed_offer(segment, near, other, peers).ok_or(here(Cause::TooLongToRelay))?;
    relayed_offer(other, far, segment, peers).ok_or(there(Cause::TooLongToRelay))?;
    compare(near, far, other.settings.peer).map_err(here)?;
    segment.binding_with(near).ok_or(here(Cause::NoFreeLabel))
}

/// Returns the mapping of a segment's peer, or what is wrong on that segment alone.
fn usable_mapping<'a>(segment: &Pseudowire, peers: &'a Peers) -> Result<&'a PwMapping, Cause> {
    if let Some(why) = segment.released_by_peer() {
        return Err(Cause::Released(why));
    }
    let theirs = segment.peer_mapping(peers.pw_mappings(segment.settings.peer))?;
    negotiation::check_label(theirs)?;
    if theirs.control_word && segment.settings.control_word == ControlWord::NotWanted {
        return Err(Cause::ControlWord { here: ControlWord::NotWanted });
    }
    Ok(theirs)
}

/// Checks that the mappings of the two peers agree. `far` is the one from `far_peer`.
fn compare(near: &PwMapping, far: &PwMapping, far_peer: Ipv4Addr) -> Result<(), Cause> {
    if near.control_word != far.control_word {
        return Err(Cause::PeersDifferInControlWord { is_on_near: near.control_word, far_peer });
    }
    let header_lengths = (negotiation::fr_header_length(near), negotiation::fr_header_length(far));
    for (parameter, values) in [
        (Parameter::Mtu, near.parameters.mtu.zip(far.parameters.mtu)),
        (Parameter::FrHeaderLength, Some(header_lengths)),
    ] {
        if let Some((near, far)) = values.filter(|(near, far)| near != far) {
            return Err(Cause::PeersDiffer { parameter, near, far, far_peer });
        }
    }
    Ok(())
}

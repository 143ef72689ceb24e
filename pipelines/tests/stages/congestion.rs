//! Tests how gaps in the sequence numbers are taken for congestion in the core (RFC 4619 §9).

use crate::*;

/// A PE behind a core that loses packets. `number` is the last sequence number that the far PE has sent.
struct Lossy {
    pe: Pe,
    number: u16,
}

impl Lossy {
    fn new(congestion: &str) -> Self {
        Self {
            pe: Setup::new(FR).with(&format!("sequencing: true, congestion: {{{congestion}}}")).start(),
            number: 0,
        }
    }

    fn next(&mut self) -> Bytes {
        self.number += 1;
        pw_in(&with_cw(0, 0, self.number, &[3]))
    }

    /// Runs one second in which `lost` of 100 packets are lost. Returns the flags of that second's first
    /// frame in each direction, or `None` if the frames do not cross.
    fn second(&mut self, lost: u16) -> Option<(u8, u8)> {
        let mut packets = vec![self.next()];
        self.number += lost;
        packets.extend((1..100 - lost).map(|_| self.next()));
        let onwards = self.pe.decap_all(&packets).first().map(|frame| fr_flags(frame));
        let backwards = self.pe.encap_all(&[fr(102, 0, &[3])]).first().map(|packet| packet[18]);
        assert_eq!(onwards.is_some(), backwards.is_some());
        self.pe.wait(SECOND);
        onwards.zip(backwards)
    }
}

const UNMARKED: Option<(u8, u8)> = Some((0, 0));
const NOTIFIED: Option<(u8, u8)> = Some((FECN, BECN));

#[test]
fn loss_above_the_threshold_sets_fecn_and_becn_until_two_seconds_after_it_ends() {
    let mut link = Lossy::new("notify_loss: 5%");
    let flags = [0, 5, 6, 50, 0, 0, 0].map(|lost| link.second(lost));
    assert_eq!(flags, [UNMARKED, UNMARKED, UNMARKED, NOTIFIED, NOTIFIED, NOTIFIED, UNMARKED]);
}

#[test]
fn the_notification_ends_even_if_no_packet_comes() {
    let mut link = Lossy::new("notify_loss: 5%");
    link.second(50);
    assert!(link.pe.tables.next_state_change().is_some_and(|(_, state)| state.is_congested));
    link.pe.wait(2 * SECOND);
    assert!(link.pe.tables.next_state_change().is_some_and(|(_, state)| !state.is_congested));
}

#[test]
fn what_the_peer_sent_before_we_listened_is_not_congestion() {
    let mut link = Lossy::new("notify_loss: 5%");
    link.number = 20_000;
    assert_eq!([0, 0].map(|lost| link.second(lost)), [UNMARKED; 2]);
}

#[test]
fn only_sustained_loss_halts_and_the_pseudowire_restarts_in_step() {
    let mut link = Lossy::new("halt_loss: 20%, restart_after: 2s");
    let crossed = [50, 50, 0, 50, 50, 50, 0, 0, 0].map(|lost| link.second(lost).is_some());
    assert_eq!(crossed, [true, true, true, true, true, true, false, false, true]);
    assert_eq!((link.pe.decapsulated(0).halts, link.pe.drops()), (1, vec![("pw_down", 2 * 101)]));
}

#[test]
fn without_restart_after_a_halt_lasts_until_the_operator_lifts_it() {
    let mut link = Lossy::new("notify_loss: 5%, halt_loss: 20%");
    assert_eq!([50; 3].map(|lost| link.second(lost)), [UNMARKED, NOTIFIED, NOTIFIED]);
    link.pe.wait(86_400 * SECOND);
    assert_eq!((link.second(0), link.pe.tables.state_of(XcId::new(0)).is_halted), (None, true));
    link.pe.execute(Op::Restart { direction: from_b(0) });
    assert_eq!(link.second(0), UNMARKED);
}

#[test]
fn congestion_sets_efci_on_atm_and_leaves_port_mode_untouched() {
    let (relayed, frame) = (|bits| cell(1, 32, bits, &octets(48)), fr(102, 0, &octets(60)));
    let cases = [
        ("type: atm-cell", without_hec(&relayed(0)), relayed(EFCI)),
        ("type: fr-port", frame.clone(), frame),
    ];
    for (keys, payload, expected) in cases {
        let mut pe = Setup::new(keys).with("sequencing: true, congestion: {notify_loss: 5%}").start();
        let packet = |number| pw_in(&cat![[0, 0, 0, number], payload]);
        pe.decap_all(&[packet(1), packet(9)]);
        pe.wait(SECOND);
        assert!(pe.tables.state_of(XcId::new(0)).is_congested);
        assert_eq!(pe.decap(&packet(10)), expected);
    }
}

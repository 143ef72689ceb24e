//! Tests HDLC, PPP and Frame Relay port mode (RFC 4618).

use crate::*;

#[test]
fn hdlc_is_carried_whole_and_unpadded_at_every_length() {
    let mut pe = Setup::new("type: hdlc").start();
    for frame in (1..=70).map(octets) {
        assert_eq!(pe.encap(&frame), pw_out(&with_cw(0, 0, 0, &frame)));
        assert_eq!(pe.decap(&pw_in(&with_cw(0, 0, 0, &frame))), frame);
    }
    pe.assert_dropped(CIRCUIT, &[], "malformed");
}

#[test]
fn flags_in_the_control_word_are_ignored() {
    for keys in ["type: hdlc", "type: fr-port"] {
        let frame = fr(102, 0, &[3]);
        assert_eq!(Setup::new(keys).start().decap(&pw_in(&with_cw(15, 0, 0, &frame))), frame);
    }
}

#[test]
fn without_a_control_word_any_first_nibble_is_data_and_padding_stays() {
    for keys in ["type: hdlc", "type: fr-port"] {
        let mut pe = Setup::new(keys).with("control_word: false").start();
        for frame in [0x0f, 0x10, 0x45].map(|first| cat![[first], octets(50)]) {
            assert_eq!((pe.encap(&frame), pe.decap(&pw_in(&frame))), (pw_out(&frame), frame));
        }
        assert_eq!(pe.decap(&pw_in(&[15])), cat![[15], [0; 41]]);
    }
}

#[test]
fn ppp_loses_and_regains_ff_03_and_its_protocol_field_is_left_alone() {
    let mut pe = Setup::new("type: ppp").start();
    for payload in ["c021 0101 0004", "0021 45", "21 45"].map(hex) {
        let (frame, packet) = (cat![[0xff, 3], payload], with_cw(0, 0, 0, &payload));
        assert_eq!([pe.encap(&frame), pe.encap(&payload)], [pw_out(&packet), pw_out(&packet)]);
        assert_eq!(pe.decap(&pw_in(&packet)), frame);
    }
    pe.assert_dropped(CIRCUIT, &[0xff, 3], "malformed");
}

#[test]
fn the_mtu_of_ppp_does_not_count_ff_03() {
    let mut pe = Setup::new("type: ppp, mtu: 100, control_word: false").start();
    assert_eq!(pe.encap(&cat![[0xff, 3], octets(100)]), pw_out(&octets(100)));
    pe.assert_dropped(CIRCUIT, &cat![[0xff, 3], octets(101)], "mtu");
    pe.assert_dropped(CORE, &pw_in(&octets(101)), "mtu");
}

#[test]
fn port_mode_passes_lmi_and_every_address_bit_untouched() {
    let mut pe = Setup::new("type: fr-port, qos: {exp: 0, exp_de: 5}").start();
    for dlci in [0, 102, 1023] {
        for frame in (0..16).map(|flags| fr(dlci, flags, &octets(9))) {
            assert_eq!(pe.encap(&frame), pw_out(&with_cw(0, 0, 0, &frame)));
            assert_eq!(pe.decap(&pw_in(&with_cw(0, 0, 0, &frame))), frame);
        }
    }
}

//! Tests the ops by which the control plane closes a pseudowire, and sends on its associated channel.

use pipelines::Buffer;

use crate::*;

const MESSAGE: [u8; 6] = [0x10, 0, 0, 7, 1, 2];

fn set_forwarding(pe: &mut Pe, encap: bool, decap: bool) {
    pe.execute(Op::SetForwarding { direction: from_a(0), is_open: encap });
    pe.execute(Op::SetForwarding { direction: from_b(0), is_open: decap });
}

fn send_message(pe: &mut Pe, pw_ttl_one: bool) -> Vec<Bytes> {
    pe.execute(Op::SendChannel { direction: from_a(0), message: pe.buffer(&MESSAGE), pw_ttl_one });
    pe.sent(CORE)
}

#[test]
fn each_direction_closes_alone_and_reopens_in_step() {
    let (mut pe, frame) = (Setup::new(FR).with("sequencing: true").start(), fr(102, 0, &[3]));
    let packet = |number| with_cw(0, 0, number, &[3]);
    set_forwarding(&mut pe, false, true);
    pe.assert_dropped(CIRCUIT, &frame, "pw_down");
    assert_eq!(pe.decap(&pw_in(&packet(1))), frame);
    set_forwarding(&mut pe, true, false);
    pe.assert_dropped(CORE, &pw_in(&packet(2)), "pw_down");
    assert_eq!(pe.encap(&frame), pw_out(&packet(1)));
    set_forwarding(&mut pe, true, true);
    assert_eq!((pe.decap(&pw_in(&packet(3))), pe.decapsulated(0).sequence_lost), (frame, 0));
}

#[test]
fn the_channel_of_a_closed_pseudowire_works_in_the_customers_tunnel_and_class() {
    let mut pe = Setup::new(FR).with("qos: {exp: 5}").tunnel("labels: [1000]").start();
    set_forwarding(&mut pe, false, false);
    for (pw_ttl_one, ttl) in [(false, 255), (true, 1)] {
        let packet = cat![label(1000, 5, false, 255), label(23, 5, true, ttl), MESSAGE];
        assert_eq!(send_message(&mut pe, pw_ttl_one), [leaving(MPLS, &packet)]);
    }
    assert_eq!(pe.punted(CORE, &pw_in(&MESSAGE)).0, Punt::Channel { pseudowire: 0 });
    assert_eq!(pe.encapsulated(0).packets, 0);
}

#[test]
fn a_message_reaches_the_control_plane_whole_however_little_headroom_it_has() {
    let (mut pe, message) = (Setup::new(FR).start(), cat![MESSAGE, octets(200)]);
    let packet = pw_in(&message);
    for headroom in 0..pipelines::HEADROOM {
        let mut buffer = pe.buffer(&packet);
        let span = buffer.span();
        buffer.room().copy_within(span, headroom);
        buffer.set_span(headroom..headroom + packet.len());
        pe.receive_buffers(CORE, vec![buffer]);
        assert_eq!(
            pe.mock().punted.pop(),
            Some((Punt::Channel { pseudowire: 0 }, message.clone())),
            "{headroom}"
        );
    }
}

#[test]
fn without_a_control_word_a_message_is_sent_beneath_a_gal() {
    for keys in ["type: hdlc", "type: ethernet, flow_label: true"] {
        let packets = send_message(&mut Setup::new(keys).with("control_word: false").start(), true);
        assert_eq!(packets, [leaving(MPLS, &cat![label(23, 0, false, 1), label(13, 0, true, 1), MESSAGE])]);
    }
}

#[test]
fn a_message_reaches_the_far_control_plane_in_every_format() {
    for keys in ["", "control_word: false", "flow_label: true", "flow_label: true, control_word: false"] {
        for encap in ["mpls-udp", "mpls-gre"] {
            let setup = Setup::new("type: ethernet").with(keys).over(encap, true);
            let punted = setup.far().start().punted(CORE, &send_message(&mut setup.start(), false)[0]);
            assert_eq!(punted, (Punt::Channel { pseudowire: 0 }, MESSAGE.to_vec()), "{keys}");
        }
    }
}

//! The settings that a configured connection gives its segments, and the FEC that a ping names.

use super::scripted::*;
use super::*;
use crate::config::{self, Purpose};
use crate::model::{Id, Model, PwId};
use crate::wire::ldp::LabelVerb::{Mapping, Release};
use crate::wire::ldp::{Message, PwFec, SwitchingPoint, SwitchingPoints, hex};
use crate::wire::lsp_ping::PwIdentity;

/// Returns the model of a PE at `LOW` whose tunnel `t` leads to `HIGH`, and which also has `services`.
fn model_with(services: &str) -> Model {
    let text = format!(
        "
ldp: {{ router_id: 192.0.2.1, interfaces: [core] }}
ports: [{{ name: core, address: 198.51.100.1/30 }}, {{ name: ce }}]
tunnels: [{{ name: t, peer: 192.0.2.2 }}]
{services}"
    );
    config::read(text.as_bytes(), Purpose::Replay).unwrap_or_else(|all| panic!("{all}")).config.model()
}

/// Returns the model of a connection whose end `a` has the PW id 1.
fn connection(keys: &str, b: &str) -> Model {
    model_with(&format!(
        "connections: [{{ name: x, type: ethernet, {keys},
                         a: {{ tunnel: t, pw_id: 1 }}, b: {{ tunnel: t, {b} }} }}]"
    ))
}

/// Returns a speaker that has the signalled pseudowires of `model`, and a session with `HIGH`.
fn speaker_for(model: &Model) -> Scripted {
    let mut pe = Scripted::with(&[]);
    for (pw, settings) in model.pws.ids().filter_map(|pw| Some((pw, PwSettings::for_pw(model, pw)?))) {
        pe.speaker.set_pseudowire(pe.now, pw.index(), settings).unwrap();
    }
    pe
}

#[test]
fn a_segment_beside_a_static_one_is_advertised_at_once_and_keeps_its_control_word() {
    let mut pe = speaker_for(&connection("mtu: 1600", "in_label: 20, out_label: 21"));
    // The parameters are the MTU, VCCV with ping and BFD, and the name. The SP-PE TLV has our address alone.
    let tlvs = "0100 0017 80 8005 0f 00000000 00000001  0104 0640  0c04 0112  0303 78
                0200 0004 00000010  896a 0004 00000000  896d 0006 0304 c0000201";
    assert_eq!(pe.speaker.poll_transmit(pe.connection).unwrap()[18..], hex(tlvs));

    let answer = pe.send([mapping(PwFec { control_word: false, ..pw_fec(0, Some(1)) }, 500, Some(0))]);
    assert_eq!(summary(answer), [(Release, false, Some(500), Some(0x24))]);
    pe.send([mapping(pw_fec(0, Some(1)), 501, Some(0))]);
    assert_eq!(reason(&pe.state(0)), "MTU 1600 here, 1500 at 192.0.2.2");
}

#[test]
fn two_ldp_segments_ignore_the_connections_mtu_but_not_its_control_word() {
    for control_word in [true, false] {
        let mut pe =
            speaker_for(&connection(&format!("mtu: 1600, control_word: {control_word}"), "pw_id: 2"));
        assert_eq!(pe.take_sent(), []);
        let sent = summary(pe.send([1, 2].map(|id| mapping(pw_fec(0, Some(id)), 500 + id, Some(0)))));
        assert_eq!(sent, [16, 17].map(|label| (Mapping, control_word, Some(label), None)));
        assert_eq!([0, 1].map(|slot| pe.state(slot).binding.is_ok()), [control_word; 2]);
    }
}

#[test]
fn a_ping_names_the_fec_of_the_last_segment() {
    let model =
        model_with("pseudowires: [{ name: x, type: ethernet, port: ce, tunnel: t, pw_id: 1, mtu: 1500 }]");
    let [switching, terminating] = [8, 9].map(|host| Ipv4Addr::new(192, 0, 2, host));
    let point = |pw_id, local, remote| SwitchingPoint { pw_id, local, remote };
    let fec = |local, remote, pw_id| Some(PwIdentity { local, remote, pw_id, pw_type: ETHERNET });
    let far = fec(switching, terminating, 7);
    for (points, target) in [
        (vec![], fec(LOW, HIGH, 1)),
        (vec![point(Some(7), Some(switching), Some(terminating)), point(Some(6), Some(HIGH), None)], far),
        (vec![point(Some(7), None, Some(terminating)), point(Some(6), Some(HIGH), Some(switching))], far),
        // The first switching PE gives no PW id, so the segment beyond it is static.
        (vec![point(None, Some(switching), None), point(Some(6), Some(HIGH), None)], None),
    ] {
        let mut pe = speaker_for(&model);
        let Message::Label(verb, mut message) = mapping(pw_fec(0, Some(1)), 500, Some(0)) else { panic!() };
        message.switching_points =
            points.into_iter().fold(SwitchingPoints::default(), |all, next| all.appended(next));
        pe.send([Message::Label(verb, message)]);
        assert_eq!(pe.state(0).binding.unwrap().ping_target(&model, PwId::new(0)), target);
    }
}

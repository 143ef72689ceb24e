//! Makes the bindings of signalled pseudowires. Only an LDP speaker can make one, so this starts a speaker
//! and plays its peer.

use std::net::Ipv4Addr;
use std::time::Duration;

use fwd_core::control::ldp::{PwBinding, PwSettings, Settings, Speaker};
use fwd_core::model::{Demux, Id, Model, PwId};

use crate::wire::*;

/// Returns the binding of the first pseudowire of `model`, with the given labels. The peer agrees to the
/// control word and can reassemble fragments.
pub(crate) fn binding(model: &Model, in_label: u32, out_label: u32) -> PwBinding {
    const INTERFACE: u32 = 1;
    let (pw, now) = (PwId::new(0), Duration::ZERO);
    let Demux::Signalled { peer, pw_id } = model.pws[pw].demux else { panic!("it is not signalled") };
    // Each message is its type and its TLVs (RFC 5036 §3.1, §3.5).
    let pdu = |kind: &str, tlvs: &str| {
        let body = cat![hex("00000001"), hex(tlvs)];
        let len = body.len() as u16;
        cat![[0, 1], (len + 10).to_be_bytes(), peer.octets(), [0, 0], hex(kind), len.to_be_bytes(), body]
    };
    let (c_bit_and_type, mtu) = (0x8000 | model.pws[pw].type_code, model.cross_connect_of(pw).mtu);
    // This is the PWid FEC of RFC 8077 §6.1, with the MTU and the fragmentation indicator of RFC 4623 §4.1.
    let fec = format!("0100 0012 80 {c_bit_and_type:04x} 0a 00000000 {pw_id:08x} 0104 {mtu:04x} 0902");

    let (mut speaker, mut settings) = (Speaker::new(Ipv4Addr::new(192, 0, 2, 1), 0), Settings::default());
    settings.interfaces.insert(INTERFACE);
    speaker.configure(now, settings);
    speaker.set_pseudowire(now, 0, PwSettings::for_pw(model, pw).unwrap()).unwrap();
    speaker.handle_datagram(now, peer, Some(INTERFACE), &pdu("0100", "0400 0004 0000 0000"));
    let connection = speaker.handle_accepted(now, peer);
    let initialization = pdu("0200", "0500 000e 0001 00b4 0000 0000 c0000201 0000");
    let (keepalive, mapping) = (pdu("0201", ""), pdu("0400", &format!("{fec} 0200 0004 {out_label:08x}")));
    for message in [initialization, keepalive, mapping] {
        speaker.handle_received(now, connection, &message);
        while speaker.poll_transmit(connection).is_some() {}
    }
    let mut binding = speaker.pseudowire(0).unwrap().binding.unwrap_or_else(|why| panic!("{why}"));
    binding.in_label = in_label;
    binding
}

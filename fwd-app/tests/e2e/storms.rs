//! Tests that one customer cannot make much work for both PEs.

use std::time::Duration;

use crate::ldp::{on_interface, routed};
use crate::support::{Customer, Lab, Pair, Pe, ansi_enquiry, wait_for, wait_until};

/// Sends an enquiry, again if the PE's rate limit drops it. Returns the sequence number of the answer.
fn enquire(site: &Customer, sent: u8, received: u8) -> u8 {
    let mut frame = [0; 2048];
    wait_for("an answer", || {
        site.send(&ansi_enquiry(sent, received));
        while let Ok(len) = site.0.recv(&mut frame) {
            if let [0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, 0, 3, 2, number, echo, ..] = frame[..len]
                && echo == sent
            {
                return Some(number);
            }
        }
        None
    })
}

#[test]
fn lmi_that_flaps_under_300_pvcs_causes_few_messages_and_little_log() {
    let Some(lab) = Lab::new() else { return };
    let pvcs = "type: fr-dlci, dlci: 100, pw_id: 1, count: 300";
    let lmi = "frame-relay, lmi: { n392: 1, n393: 1, t392: 300s }";
    let Pair { pes, customers: [site, _] } = Pair::with(&routed(&lab), |side| on_interface(side, lmi, pvcs));
    let messages = || {
        pes.iter().map(|pe| pe.metrics().sum("pwfwd_ldp_messages_total", &[("direction", "tx")])).sum::<u64>()
    };
    let log_len = || pes.iter().map(|pe| pe.log().len()).sum::<usize>();
    let (messages_before, log_before) = (messages(), log_len());

    // These are ten seconds' worth of enquiries at the rate limit. Every other one fails the link.
    site.0.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
    let mut received = 0;
    for index in 0..2000_u32 {
        let echo = if index % 2 == 1 { received % 255 + 1 } else { received };
        received = enquire(&site, (index % 255 + 1) as u8, echo);
    }
    pes[0].wait_reason("pw-100", "flapping");
    pes[1].wait_reason("pw-100", "far_circuit_down");
    wait_until("one line for many PVCs", || pes[1].log().contains("attachment circuit fault circuits="));
    let (messages, log_len) = (messages() - messages_before, log_len() - log_before);
    eprintln!("{messages} LDP messages, and {log_len} octets of log");
    assert!((300..5000).contains(&messages) && log_len < 300 << 10);

    enquire(&site, 1, received);
    pes.iter().for_each(Pe::wait_up);
}

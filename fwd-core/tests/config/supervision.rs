//! Tests the keys `lmi`, `status`, `bfd` and `control_socket`.

use std::time::Duration;

use fwd_core::config::{Lmi, LmiRole, LmiType};

use crate::rules::for_each_row;
use crate::{FR, assert_one, clean, errors, load, pseudowire, with_pseudowires};

const L2TP: &str = "tunnel: l2tp, l2tp: {local_session: 1, remote_session: 2}";

/// Returns a file with one pseudowire. `keys` holds further keys for the port `fr`, and then optionally ` + `
/// and the keys of the pseudowire.
fn with_port(keys: &str) -> String {
    let (port, pseudowire) = keys.split_once(" + ").unwrap_or((keys, FR));
    with_pseudowires(&[pseudowire]).replace("{name: fr,", &format!("{{name: fr, {port},"))
}

#[test]
fn lmi_is_on_where_the_port_ends_it() {
    let lmi = |text: String| clean(text).ports[1].lmi;
    let ports = clean(with_pseudowires(&[FR])).ports;
    assert_eq!((ports[1].lmi, ports[3].lmi), (Some(Lmi::default()), None));
    assert_eq!(lmi(with_port("lmi: 'off'")), None);
    assert_eq!(lmi(with_pseudowires(&["type: fr-port, port: fr"])), None);
    assert_eq!(lmi(with_port("lmi: off + type: fr-port, port: fr")), None);

    let set = lmi(with_port("lmi: {type: q933a, role: nni, t391: 5s, t392: 7s, n391: 2, n392: 5, n393: 9}"))
        .unwrap();
    assert_eq!((set.kind, set.role), (Some(LmiType::Q933a), LmiRole::Nni));
    assert_eq!((set.t391.as_secs(), set.t392.as_secs(), set.n391, set.n392, set.n393), (5, 7, 2, 5, 9));
}

#[test]
fn lmi_errors() {
    let table = "
        lmi: {type: itu} => type => q933a
        lmi: {type: cisco}, address_length: 4 => type => address_length: 2
        lmi: {t391: 99ms} => t391 => use 100ms to 300s
        lmi: {n391: 0} => n391 => use 1 to 255
        lmi: {n393: 11} => n393 => use 1 to 10
        lmi: {n392: 5} => n392 => at most `n393`
        lmi: {n393: 2} => n393 => at most `n393`
        lmi: {role: dce} + type: fr-port, port: fr => lmi => port mode
        lmi: {type: cisco} + $FR, count: 199 => lmi => 198 with `cisco`
        lmi: {type: ansi} + $FR, count: 318 => lmi => 317 with `ansi`";
    for_each_row(table, |keys| errors(with_port(keys)));
    assert_one(&errors("ports: [{name: a, dpdk: x, link: hdlc, lmi: {}}]"), &["lmi", "does not apply"]);
}

#[test]
fn lmi_warnings() {
    let table = "
        lmi: {t392: 2s} => t392 => 5s to 30s
        lmi: {role: nni, t391: 15s} => t392 => not above
        lmi: {} + $FR, count: 199 => lmi => at most 198 with `cisco`; raise";
    for_each_row(table, |keys| load(with_port(keys)).warnings);
}

#[test]
fn each_way_round_the_full_status_limit_works() {
    for keys in [
        "lmi: {type: ansi} + count: 317",
        "lmi: {} + count: 500, mtu: 4470",
        "lmi: off + count: 900",
        "lmi: {role: dte} + count: 900",
    ] {
        clean(with_port(&format!("{keys}, {FR}")));
    }
}

#[test]
fn status_is_on_where_it_exists() {
    for (keys, status) in
        [("ttl: 9", true), ("status: false", false), ("dialect: draft-martini-01", false), (L2TP, false)]
    {
        assert_eq!(pseudowire(&format!("{FR}, {keys}")).status, status, "{keys}");
    }
}

#[test]
fn bfd_turns_the_sublayer_on() {
    let with_bfd = pseudowire(&format!("{FR}, {L2TP}, bfd: {{interval: 50ms, multiplier: 4}}"));
    assert_eq!(with_bfd.bfd.map(|bfd| (bfd.interval, bfd.multiplier)), Some((Duration::from_millis(50), 4)));
    assert!(with_bfd.control_word);
    assert!(!pseudowire(&format!("{FR}, {L2TP}, bfd: off")).control_word);
}

#[test]
fn channel_errors() {
    let table = "
        $FR, $KAMA, status: true => status => associated channel
        $FR, $KAMA, bfd: {} => bfd => associated channel
        $FR, $L2TP, status: true => status => only on MPLS
        $FR, tunnel: l2tp, l2tp: {local_session: 1, remote_session: 2, sublayer: none}, bfd: {}
            => bfd => sublayer
        $FR, bfd: {interval: 9ms} => interval => use 10ms to 60s
        $FR, bfd: {multiplier: 0} => multiplier => use 1 to 255
        $FR, bfd: true => bfd => interval, multiplier";
    for_each_row(table, |keys| errors(with_pseudowires(&[keys])));
}

#[test]
fn the_control_socket_fits_a_socket_address() {
    let path = format!("/{}", "a".repeat(106));
    assert_eq!(
        clean(format!("{}control_socket: {path}", with_pseudowires(&[FR]))).control_socket,
        Some(path.clone().into())
    );
    assert_one(&errors(format!("control_socket: {path}a")), &["control_socket", "107 octets"]);
}

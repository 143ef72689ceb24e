//! Tests what a PE keeps in `state_dir`, and that labels which change hands deliver nothing meanwhile.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::ldp::{on_interface, routed};
use crate::support::{Lab, Pair, Pe, Side, ansi_enquiry, fr_frame, wait_until};

const SIGNALLED: &str = "type: fr-dlci, dlci: 102, pw_id: 7, count: 20";

fn kill_and_start(pe: &mut Pe, meanwhile: impl FnOnce(&Pe)) {
    pe.stop(Signal::SIGKILL);
    meanwhile(pe);
    pe.start_again();
}

fn state_file(pe: &Pe, name: &str) -> std::path::PathBuf {
    pe.folder().join("control.sock.state").join(name)
}

fn in_labels(pe: &Pe) -> Vec<Value> {
    pe.wait_up();
    pe.show(&["pseudowires"]).iter().map(|row| row["in_label"].clone()).collect()
}

#[test]
fn the_same_configuration_gets_the_same_labels_whatever_has_become_of_the_state() {
    let Some(lab) = Lab::new() else { return };
    let mut pair = Pair::with(&routed(&lab), |side| on_interface(side, "frame-relay, lmi: off", SIGNALLED));
    let (pe, mut warnings) = (&mut pair.pes[1], Vec::new());
    let (labels, path) = (in_labels(pe), state_file(pe, "labels.json"));
    let stored: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    assert_eq!(stored["pseudowires"], json!([{"peer": "192.0.2.1", "type": 0x19, "ids": [[7, 26]]}]));

    let folder = path.parent().unwrap();
    let damages: [&dyn Fn(); 4] = [
        &|| {},
        &|| fs::remove_file(&path).unwrap(),
        &|| fs::write(&path, "{\"version\":1,\"pseu").unwrap(),
        // Even root cannot write into a file as if it were a folder.
        &|| fs::remove_dir_all(folder).and_then(|()| fs::write(folder, "")).unwrap(),
    ];
    for damage in damages {
        kill_and_start(pe, |_| damage());
        assert_eq!(in_labels(pe), labels);
        let log = pe.log();
        warnings.push(["there is no", "cannot use", "cannot open"].map(|text| log.contains(text)));
    }
    assert_eq!(warnings, [[false; 3], [true, false, false], [false, true, false], [false, false, true]]);
}

#[test]
fn a_static_pseudowire_delivers_nothing_on_a_label_that_ldp_gave_out_in_the_last_run() {
    let Some(lab) = Lab::new() else { return };
    let sides = routed(&lab);
    let mut pair = Pair::with(&sides, |side| on_interface(side, "frame-relay, lmi: off", SIGNALLED));
    let label = in_labels(&pair.pes[1]).remove(0);
    let port = format!("link: frame-relay, lmi: off, {}", Pair::UDP);
    let config = sides[1]
        .config(&port, "type: fr-dlci, dlci: 500")
        .replace("in_label: 200", &format!("in_label: {label}"));
    kill_and_start(&mut pair.pes[1], |pe| pe.rewrite_config(&config));
    let row = pair.pes[1].show(&["pseudowires"]).remove(0);
    assert_eq!(
        json!([row["reason"], row["encap"]["open"], row["decap"]["open"]]),
        json!(["label_in_use", false, false])
    );
}

#[test]
fn a_site_that_spoke_lmi_and_died_is_reported_down_after_a_restart() {
    let Some(lab) = Lab::new() else { return };
    let port = "link: frame-relay, lmi: { t392: 200ms }";
    let Pair { pes: [mut pe, far], customers: [site, _] } =
        Pair::start(&lab, 1700, port, "type: fr-dlci, dlci: 102");
    assert!(
        pe.ask(&["show", "pseudowires", "pw"]).success().contains("waiting: the customer has not spoken")
    );
    site.send(&ansi_enquiry(1, 0));
    let path = state_file(&pe, "oam.json");
    wait_until("the port is remembered", || {
        fs::read_to_string(&path).is_ok_and(|text| text.contains("\"ce\""))
    });
    kill_and_start(&mut pe, |_| {});
    pe.wait_reason("pw", "lmi_down");
    far.wait_reason("pw", "far_circuit_down");
    assert_eq!(far.show(&["pseudowires"])[0]["lmi"], "waiting");
}

#[test]
fn the_status_of_a_far_pe_that_has_never_answered_is_unknown() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let start = |side: &Side| {
        Pe::start(&side.namespace, &side.config(&format!("link: hdlc, {}", Pair::UDP), "type: hdlc"))
    };
    let pe = start(&sides[0]);
    assert_eq!(pe.show(&["pseudowires"])[0]["remote_status_known"], false);
    let details = pe.ask(&["show", "pseudowires", "pw"]).success();
    assert!(
        details.lines().any(|line| line.starts_with("Remote status") && line.contains("unknown")),
        "{details}"
    );
    let _far = start(&sides[1]);
    wait_until("the status is known", || pe.show(&["pseudowires"])[0]["remote_status_known"] == true);
}

#[test]
fn bfd_that_the_far_pe_does_not_offer_is_shown_logged_and_counted() {
    let Some(lab) = Lab::new() else { return };
    let bfd = |side: &Side| if side.number == 1 { ", bfd: { interval: 1s }" } else { "" };
    let config = |side: &Side| on_interface(side, "hdlc", &format!("type: hdlc, pw_id: 7{}", bfd(side)));
    let Pair { pes: [pe, far], .. } = Pair::with(&routed(&lab), config);
    assert_eq!([&pe, &far].map(|pe| pe.metrics().sum("pwfwd_pw_bfd_not_agreed", &[])), [1, 0]);
    assert_eq!(pe.show(&["pseudowires"])[0]["bfd_not_agreed"], true);
    wait_until("the warning", || pe.log().contains("BFD is configured, but the far PE does not offer it"));
}

/// Returns a PE whose DLCIs 102 and 103 have these labels, in both directions.
fn two_customers(side: &Side, labels: [u32; 2]) -> String {
    let item = |name: &str, dlci: u16, label: u32| {
        format!(
            "{{ name: {name}, type: fr-dlci, port: ce, dlci: {dlci}, tunnel: far, in_label: {label}, \
             out_label: {label}, bfd: {{ interval: 1s, multiplier: 60 }} }}"
        )
    };
    let config = side.config(&format!("link: frame-relay, lmi: off, {}", Pair::UDP), "");
    let (rest, _) = config.split_once("pseudowires:").unwrap();
    format!("{rest}pseudowires: [{}, {}]\n", item("bank", 102, labels[0]), item("shop", 103, labels[1]))
}

#[test]
fn swapped_static_labels_deliver_nothing_until_the_far_pe_follows() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let Pair { pes: [mut near, far], customers } = Pair::with(&sides, |side| two_customers(side, [100, 101]));
    let path = state_file(&near, "oam.json");
    wait_until("the far ends are remembered", || {
        let stored = fs::read(&path).ok().and_then(|text| serde_json::from_slice::<Value>(&text).ok());
        stored.is_some_and(|stored| stored["label_holders"].as_array().unwrap().len() == 4)
    });
    near.rewrite_config(&two_customers(&sides[0], [101, 100]));
    near.ask(&["reload"]).success();
    for is_restarted in [false, true] {
        if is_restarted {
            kill_and_start(&mut near, |_| {});
        }
        near.wait_reason("bank", "wrong_far_end");
        for (pe, customer) in [&near, &far].into_iter().zip(&customers) {
            let drops = || near.metrics().drops("pw_down") + far.metrics().drops("pw_down");
            let before = drops();
            customer.send(&fr_frame(102, b"secret"));
            wait_until(&format!("the frame into {} is dropped", pe.address), || drops() == before + 1);
        }
    }
    far.rewrite_config(&two_customers(&sides[1], [101, 100]));
    far.ask(&["reload"]).success();
    [&near, &far].into_iter().for_each(Pe::wait_up);
    let [a, b] = &customers;
    let frames = [102, 103].map(|dlci| fr_frame(dlci, b"hello"));
    a.carry_to(b, &frames);
    b.carry_to(a, &frames);

    near.rewrite_config(&two_customers(&sides[0], [100, 101]));
    near.ask(&["reload"]).success();
    near.wait_reason("bank", "wrong_far_end");
    near.ask(&["restart", "bank"]).success();
    assert_eq!(near.show(&["pseudowires", "bank"])[0]["decap"]["open"], true);
}

#[test]
fn static_labels_are_remembered_while_ldp_is_off() {
    let Some(lab) = Lab::new() else { return };
    let [side, _] = Side::both(&lab, 1700);
    let pe = Pe::start(&side.namespace, &two_customers(&side, [100, 101]));
    pe.rewrite_config(&two_customers(&side, [100, 300]));
    pe.ask(&["reload"]).success();
    wait_until("all three labels are stored", || {
        fs::read_to_string(state_file(&pe, "labels.json"))
            .is_ok_and(|text| text.contains("[[100,101],[300,300]]"))
    });
}

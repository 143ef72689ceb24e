//! Tests that `docs/configuration.md` agrees with the reader.

use crate::{FR, clean, errors, with_pseudowires};

const MANUAL: &str = include_str!("../../../docs/configuration.md");

#[test]
fn its_examples_are_free_of_errors_and_warnings() {
    let examples: Vec<_> =
        MANUAL.split("```yaml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        assert!(clean(example).model().cross_connects.ids().next().is_some());
    }
}

#[test]
fn it_names_every_key() {
    let unknown = "{qqqqqq: 1}";
    let top = ["", "dataplane: ", "metrics: ", "ldp: "].map(|key| format!("{key}{unknown}"));
    let lists = ["ports", "tunnels", "pseudowires", "connections"].map(|key| format!("{key}: [{unknown}]"));
    let end = [format!("connections: [{{a: {unknown}}}]")];
    let port = ["udp", "gre", "serial", "shape", "link: frame-relay, lmi"]
        .map(|key| format!("ports: [{{{key}: {unknown}}}]"));
    let pseudowire = ["qos", "police", "congestion", "inner_ip", "bfd", "tunnel: l2tp, l2tp"]
        .map(|key| with_pseudowires(&[&format!("{FR}, {key}: {unknown}")]));
    for file in top.iter().chain(&lists).chain(&end).chain(&port).chain(&pseudowire) {
        let messages: Vec<_> = errors(file).iter().map(ToString::to_string).collect();
        let (_, keys) = messages.iter().find_map(|text| text.split_once("the keys here are: ")).unwrap();
        for key in keys.split(", ") {
            let forms = [format!("`{key}`"), format!(".{key}`"), format!("`{key}.")];
            assert!(forms.iter().any(|form| MANUAL.contains(form)), "{key} is not in the manual");
        }
    }
}

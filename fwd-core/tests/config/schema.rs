//! Tests that the JSON Schema agrees with the reader. The test puts a wrong value at every key of the schema,
//! and compares the keys and choices that the reader's errors list with those of the schema.

use std::collections::BTreeSet;

use fwd_core::config::{Purpose, json_schema, read};
use serde_json::{Value, json};

const UNKNOWN: &str = "qqqqqq";

/// Returns files that between them make the reader look at every section.
fn files() -> [Value; 3] {
    let file = |port: Value, encap: &str, end: Value| {
        json!({
            "ldp": {"router_id": "192.0.2.1", "neighbors": [{"address": "192.0.2.2"}]},
            "ports": [port, {"name": "core", "dpdk": "net_null0"}],
            "tunnels": [{"name": "t", "port": "core", "next_hop_mac": "02:00:00:00:00:02", "encap": encap}],
            "pseudowires": [{"name": "pw", "type": "ethernet", "port": "ce", "tunnel": "t"}],
            "connections": [{"name": "c", "a": end, "b": end}],
        })
    };
    [
        file(json!({"name": "ce", "interface": "eth0"}), "mpls", json!({"tunnel": "t"})),
        file(json!({"name": "ce", "interface": "eth0"}), "l2tpv3", json!({"port": "ce"})),
        file(json!({"name": "ce", "link": "frame-relay"}), "mpls", json!({"port": "ce"})),
    ]
}

/// Returns the reader's errors about `value` at `path`, in which `0` stands for the first item of a list.
fn errors_at(path: &[&str], value: &Value) -> Vec<String> {
    let place = path.join(".").replace(".0", "[0]");
    let mut said = Vec::new();
    for mut file in files() {
        *path.iter().fold(&mut file, |node, &key| if key == "0" { &mut node[0] } else { &mut node[key] }) =
            value.clone();
        if let Err(problems) = read(file.to_string().as_bytes(), Purpose::Run) {
            said.extend(problems.errors().iter().map(ToString::to_string));
        }
    }
    said.retain(|text| text.starts_with(&place));
    said
}

fn words_after(said: &[String], opening: &str) -> Option<BTreeSet<String>> {
    said.iter().find_map(|text| Some(text.split_once(opening)?.1.split(", ").map(String::from).collect()))
}

/// Compares `schema` with what the reader accepts at `path` and below it. Returns how many mappings and
/// choices it has compared.
fn compare(schema: &Value, path: &[&str]) -> usize {
    let schema = schema.pointer("/anyOf/0").unwrap_or(schema);
    if [json!(["array", "null"]), json!(["null", "array"])].contains(&schema["type"]) {
        return compare(&schema["items"], &[path, &["0"]].concat());
    }
    let keys = words_after(&errors_at(path, &json!({UNKNOWN: 1})), "the keys here are: ");
    let properties = schema["properties"].as_object();
    assert_eq!(properties.map(|keys| keys.keys().cloned().collect()), keys, "the keys of {path:?}");
    if let Some(properties) = properties {
        return 1 + properties
            .iter()
            .map(|(key, inner)| compare(inner, &[path, &[key]].concat()))
            .sum::<usize>();
    }

    let of_list = errors_at(path, &json!([UNKNOWN]));
    if schema.get("items").is_some() {
        assert!(!of_list.iter().any(|text| text.contains("write a single value")), "{path:?} is no list");
    } else {
        assert!(!of_list.iter().any(|text| text.contains(UNKNOWN)), "{path:?} is a list");
    }
    let Some(choices) = words_after(&errors_at(path, &json!(UNKNOWN)), "use one of: ") else { return 0 };
    let word = |value: &Value| value.as_str().map_or(value.to_string(), String::from);
    let offered = schema["enum"].as_array().map(|words| words.iter().map(word).collect::<BTreeSet<_>>());
    let choices = choices.into_iter().map(|word| if word == "off" { "false".into() } else { word });
    assert_eq!(offered, Some(choices.collect()), "the choices of {path:?}");
    1
}

#[test]
fn it_has_the_readers_keys_lists_and_choices() {
    let compared = compare(&serde_json::from_str(&json_schema()).unwrap(), &[]);
    assert!(compared > 30, "only {compared} were compared");
}

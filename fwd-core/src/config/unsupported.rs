//! Keys of features that this version lacks. They are refused by name, never ignored.

use super::scalar::{switch, whole_number};
use super::section::{Keys, Section};

struct Unsupported {
    key: &'static str,
    /// The value that asks for nothing, and so is accepted.
    harmless: Option<&'static str>,
    /// The keys that this one would make needless.
    replaces: Keys,
}

const UNSUPPORTED: &[Unsupported] = &[
    Unsupported { key: "ldp", harmless: Some("off"), replaces: &[] },
    Unsupported { key: "queues", harmless: Some("1"), replaces: &[] },
    Unsupported { key: "peer", harmless: None, replaces: &["port", "next_hop"] },
    Unsupported { key: "pw_id", harmless: None, replaces: &["in_label", "out_label"] },
];

pub(super) fn refuse(section: &mut Section) {
    for Unsupported { key, harmless, replaces } in UNSUPPORTED {
        if !section.has(key) || section.peek(key).zip(*harmless).is_some_and(|(a, b)| means_the_same(a, b)) {
            continue;
        }
        let advice = match (harmless, replaces) {
            (Some(value), _) => format!("remove it, or write `{key}: {value}`"),
            (None, []) => "remove it".to_owned(),
            (None, keys) => format!("give `{}` instead", keys.join("` and `")),
        };
        let reported = section.error(key, format_args!("is not supported in this version; {advice}"));
        replaces.iter().for_each(|key| section.excuse(key, reported));
    }
}

fn means_the_same(text: &str, value: &str) -> bool {
    match switch(value) {
        Ok(on) => switch(text) == Ok(on),
        Err(_) => whole_number(text) == whole_number(value),
    }
}

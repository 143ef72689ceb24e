//! Builds the tree with `serde_yaml`, and rewords that parser's errors. No other module uses the parser.
//!
//! The tree needs each scalar exactly as it was written. The parser gives that only when it is asked for a
//! string, and that request fails on a list or a mapping. So the text is parsed twice: [`KindRecorder`]
//! records the kind of each node, and [`Builder`] then asks for each node by its kind.
//!
//! The parser does not report positions either. A scalar that is borrowed from the input has an address
//! inside it, and its line number is worked out from that.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, Visitor};

use super::encoding::MAX_FILE_LEN;
use super::tree::{Node, Value};
use crate::config::problem::Problem;

/// The most keys and values in a file, after its aliases are expanded.
const MAX_NODES: usize = 6_000_000;
/// The most octets of text in a file, after its aliases are expanded.
const MAX_TEXT_LEN: usize = 2 * MAX_FILE_LEN;
const TOO_LARGE: &str = "the file holds too much, counting what its aliases repeat";

/// Parses a file that holds exactly one YAML document that is not empty.
pub(super) fn parse(text: &str) -> Result<Node<'_>, Problem> {
    let mut recorder = KindRecorder::default();
    for document in serde_yaml::Deserializer::from_str(text) {
        recorder.deserialize(document).map_err(|error| explain(&error, text))?;
    }
    let line_starts = text.match_indices('\n').map(|(at, _)| at + 1).collect();
    let mut builder = Builder { text, line_starts, kinds: recorder.kinds.into_iter(), text_len: 0 };
    let mut root = None;
    for document in serde_yaml::Deserializer::from_str(text) {
        let node = builder.deserialize(document).map_err(|error| explain(&error, text))?;
        let line = node.line();
        if !matches!(node.value, Value::Null) && root.replace(node).is_some() {
            return Err(Problem::new(line, "a second YAML document starts here; remove the `---` before it"));
        }
    }
    root.ok_or_else(|| {
        Problem::new(None, "the file is empty; it needs `ports`, and `pseudowires` or `connections`")
    })
}

/// Turns a parser error into a message that names the likely cause and its fix.
fn explain(error: &serde_yaml::Error, text: &str) -> Problem {
    let (line, message) = (error.location().map(|at| at.line()), error.to_string());
    let stopped_at =
        error.location().and_then(|at| text.lines().nth(at.line() - 1)?.chars().nth(at.column() - 1));
    // The parser may take a wrong line for text, and fail only on the next line that is not a comment. So
    // `nearby` yields the last two such lines up to the error.
    let so_far = text.lines().zip(1..).take(line.unwrap_or(0));
    let content = so_far.filter(|(text, _)| !matches!(text.trim_start().chars().next(), None | Some('#')));
    let nearby = || content.fold([None; 2], |[_, last], next| [last, Some(next)]).into_iter().flatten();
    let cause = if message.contains(TOO_LARGE) || message.starts_with("repetition limit") {
        let limits = format!("{MAX_NODES} keys and values, and {} MiB of text", MAX_TEXT_LEN >> 20);
        &format!("{TOO_LARGE}; keep to {limits}, and use `count` for many pseudowires")
    } else if message.starts_with("recursion limit") {
        "values are nested too deeply, beyond 128 levels; look for an alias inside its own anchor"
    } else if message.starts_with("unknown anchor") {
        "this alias has no anchor above it; define one, or quote text that starts with `*`"
    } else if stopped_at == Some('\t') || message.contains("tab character") {
        "YAML does not allow a tab here; indent with spaces"
    } else if let Some((cause, line)) =
        nearby().find_map(|(text, line)| Some((pasted_by_mistake(text)?, line)))
    {
        return Problem::new(Some(line), cause);
    } else {
        &format!("not valid YAML: {message:.300}; check the indentation, brackets and quotes")
    };
    Problem::new(line, cause)
}

/// Returns a message if `line` has a mistake that is typical of text copied from a web page or other code.
fn pasted_by_mistake(line: &str) -> Option<&'static str> {
    match line.trim_start() {
        start if start.starts_with("```") => Some("a Markdown fence is not YAML; remove this line"),
        start if start.starts_with("//") => Some("`//` does not start a comment in YAML; write `#`"),
        _ => line.contains('\u{a0}').then_some("this line has a no-break space (U+00A0); type a plain space"),
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Null,
    Scalar,
    Collection,
}

/// The first pass, which records the kind of each node in file order, and enforces the size limits.
#[derive(Default)]
struct KindRecorder {
    kinds: Vec<Kind>,
    text_len: usize,
}

impl KindRecorder {
    fn record<E: de::Error>(&mut self, kind: Kind) -> Result<(), E> {
        self.kinds.push(kind);
        if self.kinds.len() > MAX_NODES || self.text_len > MAX_TEXT_LEN {
            return Err(E::custom(TOO_LARGE));
        }
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut KindRecorder {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, node: D) -> Result<(), D::Error> {
        node.deserialize_any(self)
    }
}

macro_rules! record_scalars {
    ($($visit:ident($type:ty)),*) => {
        $(fn $visit<E: de::Error>(self, _: $type) -> Result<(), E> {
            self.record(Kind::Scalar)
        })*
    };
}

impl<'de> Visitor<'de> for &mut KindRecorder {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a value, a list or a mapping")
    }

    record_scalars!(
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_i128(i128),
        visit_u128(u128),
        visit_f64(f64)
    );

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.text_len += text.len();
        self.record(Kind::Scalar)
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.record(Kind::Null)
    }

    fn visit_none<E: de::Error>(self) -> Result<(), E> {
        self.record(Kind::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        self.record(Kind::Collection)?;
        while list.next_element_seed(&mut *self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        self.record(Kind::Collection)?;
        while map.next_key_seed(&mut *self)?.is_some() {
            map.next_value_seed(&mut *self)?;
        }
        Ok(())
    }

    fn visit_enum<A: EnumAccess<'de>>(self, _: A) -> Result<(), A::Error> {
        Err(de::Error::custom("tags are not supported, and text that starts with `!` needs quotes"))
    }
}

/// The second pass, which builds the tree.
struct Builder<'de> {
    text: &'de str,
    /// The offsets in `text` at which the second and later lines start.
    line_starts: Vec<usize>,
    kinds: std::vec::IntoIter<Kind>,
    text_len: usize,
}

impl<'de> Builder<'de> {
    fn scalar<E: de::Error>(&mut self, line: Option<u32>, text: Cow<'de, str>) -> Result<Node<'de>, E> {
        // The limit is checked again because the first pass sees numbers as values, without their length.
        self.text_len += text.len();
        if self.text_len > MAX_TEXT_LEN {
            return Err(E::custom(TOO_LARGE));
        }
        Ok(Node { line, value: Value::Text(text) })
    }
}

impl<'de> DeserializeSeed<'de> for &mut Builder<'de> {
    type Value = Node<'de>;

    fn deserialize<D: Deserializer<'de>>(self, node: D) -> Result<Node<'de>, D::Error> {
        match self.kinds.next() {
            Some(Kind::Scalar) => node.deserialize_str(self),
            Some(Kind::Null | Kind::Collection) | None => node.deserialize_any(self),
        }
    }
}

impl<'de> Visitor<'de> for &mut Builder<'de> {
    type Value = Node<'de>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("what the first pass found")
    }

    fn visit_borrowed_str<E: de::Error>(self, text: &'de str) -> Result<Node<'de>, E> {
        let offset = text.as_ptr().addr().checked_sub(self.text.as_ptr().addr());
        let line = offset.map(|offset| 1 + self.line_starts.partition_point(|&start| start <= offset) as u32);
        self.scalar(line, text.into())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Node<'de>, E> {
        self.scalar(None, text.to_owned().into())
    }

    fn visit_unit<E: de::Error>(self) -> Result<Node<'de>, E> {
        Ok(Node { line: None, value: Value::Null })
    }

    fn visit_none<E: de::Error>(self) -> Result<Node<'de>, E> {
        self.visit_unit()
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Node<'de>, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = list.next_element_seed(&mut *self)? {
            items.push(item);
        }
        Ok(Node { line: items.first().and_then(|item| item.line), value: Value::List(items.into()) })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Node<'de>, A::Error> {
        let mut entries = Vec::new();
        while let Some(key) = map.next_key_seed(&mut *self)? {
            entries.push((key, map.next_value_seed(&mut *self)?));
        }
        Ok(Node { line: entries.first().and_then(|(key, _)| key.line), value: Value::Map(entries.into()) })
    }
}

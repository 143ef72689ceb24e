//! The contents of the state files, in JSON. Every later release must be able to read version 1.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::Ipv4Addr;

use anyhow::{Result, ensure};
use fwd_core::control::ldp::{LabelOwner, LabelRecord};
use fwd_core::control::oam::{LabelHolder, OamRecord};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;
/// The most numbers that the ranges of one file may stand for. A damaged file could otherwise fill the
/// memory.
const MAX_NUMBERS: u64 = 1 << 23;

/// What one file holds.
pub(crate) trait Record: Sized {
    const FILE: &str;
    /// What it means to the operator that the PE starts without the file.
    const IF_LOST: &str;

    fn encode(&self, out: impl Write) -> Result<()>;
    fn decode(text: &str) -> Result<Self>;
}

/// The first and the last number of a range.
type Range = (u32, u32);

#[derive(Serialize, Deserialize)]
struct LabelsFile {
    version: u32,
    pseudowires: Vec<PwIds>,
    blocks: Vec<u8>,
    static_labels: Vec<Range>,
}

#[derive(Serialize, Deserialize)]
struct PwIds {
    peer: Ipv4Addr,
    r#type: u16,
    ids: Vec<Range>,
}

impl Record for LabelRecord {
    const FILE: &str = "labels.json";
    const IF_LOST: &str = "the labels of the last run are known only as far as the configuration is the same";

    fn encode(&self, out: impl Write) -> Result<()> {
        let mut pseudowires = Vec::<PwIds>::new();
        for &LabelOwner { peer, pw_type, pw_id } in &self.owners {
            match pseudowires.last_mut().filter(|last| (last.peer, last.r#type) == (peer, pw_type)) {
                Some(last) => push_number(&mut last.ids, pw_id),
                None => pseudowires.push(PwIds { peer, r#type: pw_type, ids: vec![(pw_id, pw_id)] }),
            }
        }
        let mut static_labels = Vec::new();
        self.static_labels.iter().for_each(|&label| push_number(&mut static_labels, label));
        let blocks = (0..u64::BITS as u8).filter(|block| self.blocks >> block & 1 != 0).collect();
        Ok(serde_json::to_writer(out, &LabelsFile { version: VERSION, pseudowires, blocks, static_labels })?)
    }

    fn decode(text: &str) -> Result<Self> {
        let LabelsFile { pseudowires, blocks, static_labels, .. } = parse(text)?;
        let ranges = pseudowires.iter().flat_map(|pws| &pws.ids).chain(&static_labels);
        let count: u64 = ranges.map(|&(first, last)| u64::from(last.wrapping_sub(first)) + 1).sum();
        ensure!(count <= MAX_NUMBERS && blocks.iter().all(|&block| block < 64), "a number is out of range");
        let mut record = Self::default();
        for PwIds { peer, r#type: pw_type, ids } in pseudowires {
            record.owners.extend(numbers(ids).map(|pw_id| LabelOwner { peer, pw_type, pw_id }));
        }
        record.blocks = blocks.iter().fold(0, |bits, block| bits | 1 << block);
        record.static_labels = numbers(static_labels).collect();
        Ok(record)
    }
}

#[derive(Serialize, Deserialize)]
struct OamFile {
    version: u32,
    salt: u32,
    lmi_ports: BTreeSet<String>,
    /// Each entry has the key of a label, and then the fields of its [`LabelHolder`].
    label_holders: Vec<(u64, u64, u64, u32, u32)>,
}

impl Record for OamRecord {
    const FILE: &str = "oam.json";
    const IF_LOST: &str = "it is not known which ports spoke LMI, or whose each static label was";

    fn encode(&self, out: impl Write) -> Result<()> {
        let entry = |(&label, holder): (&u64, &LabelHolder)| {
            (label, holder.name, holder.circuit, holder.out_label, holder.far_discriminator)
        };
        let (lmi_ports, label_holders) =
            (self.lmi_ports.clone(), self.label_holders.iter().map(entry).collect());
        Ok(serde_json::to_writer(
            out,
            &OamFile { version: VERSION, salt: self.salt, lmi_ports, label_holders },
        )?)
    }

    fn decode(text: &str) -> Result<Self> {
        let (OamFile { salt, lmi_ports, label_holders, .. }, mut record) = (parse(text)?, Self::default());
        let entry = |(label, name, circuit, out_label, far_discriminator)| {
            (label, LabelHolder { name, circuit, out_label, far_discriminator })
        };
        record.salt = salt;
        (record.lmi_ports, record.label_holders) =
            (lmi_ports, label_holders.into_iter().map(entry).collect());
        Ok(record)
    }
}

/// Parses a file after checking its version, since another version may have other fields.
fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let Versioned { version } = serde_json::from_str(text)?;
    ensure!(version == VERSION, "it has format version {version}, and this program reads {VERSION}");
    Ok(serde_json::from_str(text)?)
}

/// Adds a number that is greater than all those in `ranges`.
fn push_number(ranges: &mut Vec<Range>, number: u32) {
    match ranges.last_mut() {
        Some((_, last)) if *last + 1 == number => *last = number,
        _ => ranges.push((number, number)),
    }
}

fn numbers(ranges: Vec<Range>) -> impl Iterator<Item = u32> {
    ranges.into_iter().flat_map(|(first, last)| first..=last)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the example of `file` from the manual.
    fn example(file: &str) -> &'static str {
        let after_name =
            include_str!("../../../docs/state.md").split(&format!("### `{file}`")).nth(1).unwrap();
        after_name.split("```").nth(1).unwrap().trim_start_matches("json").trim()
    }

    fn encoded(record: &impl Record) -> String {
        let mut text = Vec::new();
        record.encode(&mut text).unwrap();
        String::from_utf8(text).unwrap()
    }

    #[test]
    fn the_manuals_examples_of_version_1_are_read_and_written_back() {
        let labels = LabelRecord::decode(example("labels.json")).unwrap();
        let ids = Vec::from_iter(labels.owners.iter().map(|owner| owner.pw_id));
        assert_eq!((ids, labels.blocks, labels.static_labels.len()), (vec![100, 101, 102, 200], 1 << 7, 5));
        assert_eq!(encoded(&labels), example("labels.json"));
        let oam = OamRecord::decode(example("oam.json")).unwrap();
        assert_eq!(
            oam.label_holders[&11],
            LabelHolder { name: 22, circuit: 33, out_label: 100, far_discriminator: 44 }
        );
        assert_eq!(encoded(&oam), example("oam.json"));
    }

    #[test]
    fn a_file_that_is_cut_anywhere_or_has_an_impossible_number_is_refused() {
        let whole = example("labels.json");
        assert!((0..whole.len()).all(|len| LabelRecord::decode(&whole[..len]).is_err()));
        for (good, bad) in [("[7]", "[64]"), ("[100,102]", "[1,4000000000]"), ("[100,102]", "[102,100]")] {
            assert!(LabelRecord::decode(&whole.replace(good, bad)).is_err(), "{bad}");
        }
    }
}

//! `pwfwd traffic pcap`, which writes a capture file of the frames that each port of a configuration would
//! receive. An external generator, such as pktgen, sends the files in a loop.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fwd_core::config::{Config, Link};
use pcap_file::pcap::{PcapPacket, PcapWriter};

use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::text::counted;
use crate::traffic::{FrameForm, FrameSpec, random_octets};

/// The sequence numbers that each pseudowire's packets carry in turn. Each is inside the receive window after
/// the one before it, also when the file starts again, so a PE drops none as out of order.
const SEQUENCE_CYCLE: [u16; 3] = [1, 21_846, 43_691];
/// The least number of frames to write for each direction. With few pseudowires, each then gets several
/// frames with different flags and sizes.
const MIN_FRAMES: usize = 768;

pub(super) fn write(config: &Config, sizes: &[usize], folder: &Path) -> Result<(), Failure> {
    for (port, frames) in frames_by_port(config, sizes).map_err(Failure::Input)? {
        let name = config.ports[port].name.replace('%', "%25").replace('/', "%2F");
        let path = folder.join(format!("{name}.pcap"));
        fs::create_dir_all(folder)
            .map_err(anyhow::Error::from)
            .and_then(|()| save(&path, &frames))
            .with_context(|| format!("cannot write {}", path.display()))?;
        print(format_args!("{}: {}", path.display(), counted(frames.len(), "frame")));
    }
    Ok(())
}

fn frames_by_port(config: &Config, sizes: &[usize]) -> Result<BTreeMap<usize, Vec<Vec<u8>>>> {
    ensure!(!config.pseudowires.is_empty(), "there is no pseudowire to send on");
    let cycles = MIN_FRAMES.div_ceil(SEQUENCE_CYCLE.len() * config.pseudowires.len());
    let (filler, mut random) =
        (random_octets(sizes.iter().copied().max().unwrap_or(0)), fastrand::Rng::with_seed(1));
    let mut order: Vec<_> = config.pseudowires.iter().collect();
    let mut ports = BTreeMap::<_, Vec<_>>::new();
    for sequence in SEQUENCE_CYCLE.repeat(cycles) {
        random.shuffle(&mut order);
        for &pw in &order {
            let customer = config.ports[pw.port].via().map_or(pw.port, |via| via.port);
            let is_on_ethernet = config.ports[customer].link == Link::Ethernet;
            ensure!(
                is_on_ethernet,
                "port {:?} is not on Ethernet; give it a `via`",
                config.ports[customer].name
            );
            let len = sizes[random.usize(..sizes.len())];
            let spec = FrameSpec { config, pw, flags: random.u8(..), len, filler: &filler };
            for (port, form) in
                [(customer, FrameForm::FromCustomer), (config.tunnels[pw.tunnel].port, FrameForm::FromCore)]
            {
                ports.entry(port).or_default().push(spec.frame(form)?.with_sequence(sequence));
            }
        }
    }
    Ok(ports)
}

fn save(path: &Path, frames: &[Vec<u8>]) -> Result<()> {
    // pktgen reads only files that are in its own machine's byte order.
    let header =
        pcap_file::pcap::PcapHeader { endianness: pcap_file::Endianness::native(), ..Default::default() };
    let mut writer = PcapWriter::with_header(BufWriter::new(File::create(path)?), header)?;
    for (micros, frame) in (0..).zip(frames) {
        writer.write_packet(&PcapPacket::new(Duration::from_micros(micros), frame.len() as u32, frame))?;
    }
    Ok(writer.into_writer().flush()?)
}

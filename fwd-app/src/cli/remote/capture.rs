//! `pwfwd capture`, which writes the frames of a pseudowire, a connection or a port to a pcapng file.
//!
//! The PE streams rows: first the capture's interfaces, and then frames, with a running count of those that
//! it could not capture. The stream lasts until the PE ends it or the user presses Ctrl-C.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow};
use clap::Args;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use pcap_file::PcapError;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};

use super::client::{Client, Rows};
use super::interrupt::interrupt;
use crate::api::capture::{Captured, Frame, Interface};
use crate::api::protocol::{CaptureRequest, Request};
use crate::cli::failure::Failure;
use crate::cli::output::report;
use crate::text::counted;

#[derive(Args)]
pub(in crate::cli) struct Options {
    #[command(flatten)]
    wanted: CaptureRequest,
    /// Where to write, as pcapng; - is standard output
    #[arg(short, long, value_name = "FILE")]
    write: PathBuf,
    #[command(flatten)]
    client: Client,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    if options.write == Path::new("-") && io::stdout().is_terminal() {
        return Err(Failure::Input(anyhow!(
            "pcapng is not for a terminal; name a file, or add `| wireshark -k -i -`"
        )));
    }
    let mut rows: Rows<Captured> = options.client.request(&Request::Capture(options.wanted.clone()))?;
    // The file is created only after the PE has accepted the request, so that a refused capture overwrites
    // nothing.
    let Some(Captured::Interfaces(interfaces)) = rows.next().transpose()? else {
        return Err(anyhow!("the PE's answer names no interface").into());
    };
    let cannot_write = || format!("cannot write {}", options.write.display());
    let file = create(&options.write).with_context(cannot_write).map_err(Failure::Input)?;
    let mut writer = Writer::start(file, interfaces, options.wanted.snaplen).with_context(cannot_write)?;
    rows.end_on(interrupt());
    report(format_args!("capturing {}; Ctrl-C ends it", options.wanted.name));

    let mut outcome = Ok(());
    for row in rows {
        match row.map(|row| writer.write_row(row)) {
            Ok(Ok(())) => continue,
            Ok(Err(error)) if error.kind() == ErrorKind::BrokenPipe => {}
            Ok(Err(error)) => outcome = Err(anyhow!(error).context(cannot_write()).into()),
            Err(failure) => outcome = Err(failure),
        }
        break;
    }
    let advice = if writer.lost > 0 {
        ", as they came faster than they were read; try --snaplen or --drops"
    } else {
        ""
    };
    report(format_args!(
        "{} captured, {} not captured{advice}",
        counted(writer.frames, "frame"),
        writer.lost
    ));
    outcome
}

fn create(path: &Path) -> io::Result<File> {
    if path == Path::new("-") {
        io::stdout().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::create(path)
    }
}

struct Writer {
    pcapng: PcapNgWriter<BufWriter<File>>,
    frames: u64,
    /// How many frames the PE could not capture, because this client read too slowly.
    lost: u64,
}

impl Writer {
    fn start(file: File, interfaces: Vec<Interface>, snaplen: Option<u16>) -> anyhow::Result<Self> {
        // The value of `if_tsresol` for timestamps in units of 10⁻⁹ s.
        const NANOSECONDS: u8 = 9;
        let mut pcapng = PcapNgWriter::new(BufWriter::new(file))?;
        for Interface { name, description, link_type } in interfaces {
            pcapng.write_pcapng_block(InterfaceDescriptionBlock {
                linktype: link_type.into(),
                snaplen: snaplen.unwrap_or(u16::MAX).into(),
                options: vec![
                    InterfaceDescriptionOption::IfName(name.into()),
                    InterfaceDescriptionOption::IfDescription(description.into()),
                    InterfaceDescriptionOption::IfTsResol(NANOSECONDS),
                ],
            })?;
        }
        pcapng.get_mut().flush()?;
        Ok(Self { pcapng, frames: 0, lost: 0 })
    }

    fn write_row(&mut self, row: Captured) -> io::Result<()> {
        match row {
            Captured::Frame(frame) => self.write_frame(frame),
            Captured::Lost(lost) => {
                self.lost = lost;
                self.flush()
            }
            Captured::Interfaces(_) => Ok(()),
        }
    }

    fn write_frame(&mut self, frame: Frame) -> io::Result<()> {
        // These are the direction bits of pcapng's `epb_flags` option.
        const INBOUND: u32 = 1;
        const OUTBOUND: u32 = 2;
        let flags = EnhancedPacketOption::Flags(if frame.outbound { OUTBOUND } else { INBOUND });
        let comment = frame.comment.map(|text| EnhancedPacketOption::Comment(text.into()));
        let written = self.pcapng.write_pcapng_block(EnhancedPacketBlock {
            interface_id: frame.interface,
            timestamp: Duration::from_nanos(frame.nanoseconds),
            original_len: frame.length,
            data: frame.octets.into(),
            options: comment.into_iter().chain([flags]).collect(),
        });
        match written {
            Ok(_) => self.frames += 1,
            Err(PcapError::IoError(error)) => return Err(error),
            Err(error) => return Err(io::Error::other(error)),
        }
        Ok(())
    }

    /// Flushes the file. It also fails if a pipe's reader has gone, which no write would reveal while there
    /// are no frames.
    fn flush(&mut self) -> io::Result<()> {
        let out = self.pcapng.get_mut();
        out.flush()?;
        match poll(&mut [PollFd::new(out.get_ref().as_fd(), PollFlags::empty())], PollTimeout::ZERO) {
            Ok(1) => Err(ErrorKind::BrokenPipe.into()),
            _ => Ok(()),
        }
    }
}

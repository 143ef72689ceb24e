//! Reads the packet records of a pcap or pcapng file, which may be gzipped. The format is detected from the
//! first octets.
//!
//! Call [`Records::open`], and then [`Records::next`] until it returns false. Only what a replay needs is
//! parsed, in bounded memory. The readers of the `pcap-file` crate are not used, because they keep every
//! interface block whole, and refuse a file that has an option that they cannot parse.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;
use fwd_core::pw_state::{Nanos, SECOND};

/// The longest record that is read into memory, which is four times libpcap's largest snap length. Blocks
/// that a replay skips may be longer.
const MAX_RECORD_LEN: usize = 1 << 20;
/// The most interfaces in one section of a pcapng file.
const MAX_INTERFACES: usize = 65_536;
/// The latest timestamp, in the year 2106. A pcap output file cannot hold a later one.
const LATEST: Nanos = u32::MAX as Nanos * SECOND;

const GZIP: &[u8] = &[0x1f, 0x8b];
/// The magic numbers of compressed formats that are not supported, so that the error can name the format.
const OTHER_COMPRESSORS: [(&[u8], &str); 5] = [
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"\x04\x22\x4d\x18", "lz4"),
    (b"\xfd7zX", "xz"),
    (b"BZh", "bzip2"),
    (b"PK\x03\x04", "zip"),
];
const PCAP_MICROSECONDS: u32 = 0xa1b2_c3d4;
const PCAP_NANOSECONDS: u32 = 0xa1b2_3c4d;

/// This and the following constants are pcapng's block types, byte-order magic and option codes.
const SECTION_BLOCK: u32 = 0x0a0d_0d0a;
const INTERFACE_BLOCK: u32 = 1;
const OBSOLETE_PACKET_BLOCK: u32 = 2;
const SIMPLE_PACKET_BLOCK: u32 = 3;
const ENHANCED_PACKET_BLOCK: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const END_OF_OPTIONS: u64 = 0;
const IF_TSRESOL: u64 = 9;
const IF_TSOFFSET: u64 = 14;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("it is not a pcap or pcapng file")]
    NoCapture,
    #[error("it is packed with {0}; unpack it, or use gzip")]
    Compressed(&'static str),
    #[error("it is cut short")]
    CutShort,
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
    #[error("a record claims {0} octets, and the most is {MAX_RECORD_LEN}; the file may be damaged")]
    LongRecord(usize),
    #[error("it describes more than {MAX_INTERFACES} interfaces")]
    ManyInterfaces,
    #[error(transparent)]
    Unreadable(io::Error),
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        if error.kind() == ErrorKind::UnexpectedEof { Self::CutShort } else { Self::Unreadable(error) }
    }
}

#[derive(Default)]
pub(crate) struct Record {
    pub(crate) time: Nanos,
    pub(crate) link_type: u32,
    pub(crate) bytes: Vec<u8>,
    /// Whether the capture's snap length cut off the end of the frame.
    pub(crate) is_cut: bool,
}

pub(crate) struct Records {
    input: BufReader<Box<dyn Read>>,
    is_pcapng: bool,
    is_big_endian: bool,
    /// The interfaces of the current pcapng section. A pcap file's header is treated as its only interface.
    interfaces: Vec<Interface>,
    /// The header or block body that was read last.
    buffer: Vec<u8>,
}

impl Records {
    pub(crate) fn open(input: impl Read + 'static) -> Result<Self, ReadError> {
        let (mut start, mut input) = peek(Box::new(input))?;
        if start.starts_with(GZIP) {
            (start, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
        }
        if let Some((_, compressor)) = OTHER_COMPRESSORS.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(ReadError::Compressed(compressor));
        }
        let magic = u32::from_be_bytes(start.try_into().map_err(|_| ReadError::NoCapture)?);
        let mut records = Self {
            input: BufReader::with_capacity(64 << 10, input),
            is_pcapng: magic == SECTION_BLOCK,
            is_big_endian: matches!(magic, PCAP_MICROSECONDS | PCAP_NANOSECONDS),
            interfaces: Vec::new(),
            buffer: Vec::new(),
        };
        match if records.is_big_endian { magic } else { magic.swap_bytes() } {
            SECTION_BLOCK => _ = records.read_block()?,
            PCAP_MICROSECONDS => records.read_pcap_header(1_000_000)?,
            PCAP_NANOSECONDS => records.read_pcap_header(SECOND.into())?,
            _ => return Err(ReadError::NoCapture),
        }
        Ok(records)
    }

    /// Returns the link type of a pcap file. Returns `None` for pcapng, where each interface has its own.
    pub(crate) fn link_type(&self) -> Option<u32> {
        self.interfaces.first().filter(|_| !self.is_pcapng).map(|interface| interface.link_type)
    }

    /// Reads the next packet into `record`. Returns false at the end of the file.
    pub(crate) fn next(&mut self, record: &mut Record) -> Result<bool, ReadError> {
        while !self.input.fill_buf()?.is_empty() {
            if !self.is_pcapng {
                return self.read_pcap_record(record).map(|()| true);
            }
            match self.read_block()? {
                SECTION_BLOCK => self.interfaces.clear(),
                INTERFACE_BLOCK if self.interfaces.len() == MAX_INTERFACES => {
                    return Err(ReadError::ManyInterfaces);
                }
                INTERFACE_BLOCK => self.interfaces.push(Interface::parse(self.fields())?),
                kind if is_packet_block(kind) => return self.parse_packet(kind, record).map(|()| true),
                _ => {}
            }
        }
        Ok(false)
    }

    fn read_pcap_header(&mut self, ticks_per_second: u128) -> Result<(), ReadError> {
        let mut header = self.read(24)?;
        header.take(16)?;
        let (snap_len, link_type) = (header.u32()?, header.u32()?);
        self.interfaces.push(Interface { link_type, snap_len, ticks_per_second, offset_seconds: 0 });
        Ok(())
    }

    fn read_pcap_record(&mut self, record: &mut Record) -> Result<(), ReadError> {
        let interface = self.interface(0)?;
        let mut header = self.read(16)?;
        let ticks = u128::from(header.u32()?) * interface.ticks_per_second + u128::from(header.u32()?);
        let (len, original_len) = (header.u32()?, header.u32()?);
        record.time = interface.time(ticks);
        record.fill(interface, self.read(len as usize)?.rest, original_len);
        Ok(())
    }

    /// Reads one pcapng block, and returns its type. The body of an interface or packet block is left in
    /// `buffer`, and any other is skipped.
    fn read_block(&mut self) -> Result<u32, ReadError> {
        let mut header = self.read(8)?;
        let (kind, mut len, mut framing_len) = (header.u32()?, header.u32()?, 12);
        if kind == SECTION_BLOCK {
            match self.read(4)?.u32()? {
                BYTE_ORDER_MAGIC => {}
                magic if magic.swap_bytes() == BYTE_ORDER_MAGIC => {
                    (self.is_big_endian, len) = (!self.is_big_endian, len.swap_bytes());
                }
                _ => return Err(ReadError::Damaged("a section has no byte order")),
            }
            framing_len += 4;
        }
        let body_len = len.checked_sub(framing_len).ok_or(ReadError::Damaged("a block is too short"))?;
        if kind == INTERFACE_BLOCK || is_packet_block(kind) {
            self.read(body_len as usize)?;
        } else {
            io::copy(&mut self.input.by_ref().take(body_len.into()), &mut io::sink())?;
        }
        let mut trailer = [0; 4];
        self.input.read_exact(&mut trailer)?;
        if (Fields { rest: &trailer, ..self.fields() }).u32()? != len {
            return Err(ReadError::Damaged("a block's two lengths differ"));
        }
        Ok(kind)
    }

    fn parse_packet(&self, kind: u32, record: &mut Record) -> Result<(), ReadError> {
        let mut body = self.fields();
        if kind == SIMPLE_PACKET_BLOCK {
            // A simple packet block has no timestamp, so `record` keeps the previous one. It has no captured
            // length either, so the snap length tells the data from the padding.
            let (interface, original_len) = (self.interface(0)?, body.u32()?);
            let len =
                if interface.snap_len == 0 { original_len } else { original_len.min(interface.snap_len) };
            record.fill(interface, body.take(body.rest.len().min(len as usize))?, original_len);
            return Ok(());
        }
        let id_len = if kind == OBSOLETE_PACKET_BLOCK { 2 } else { 4 };
        let interface = self.interface(body.number(id_len)? as usize)?;
        body.take(4 - id_len)?;
        record.time = interface.time(u128::from(body.u32()?) << 32 | u128::from(body.u32()?));
        let (len, original_len) = (body.u32()?, body.u32()?);
        record.fill(interface, body.take(len as usize)?, original_len);
        Ok(())
    }

    fn interface(&self, id: usize) -> Result<Interface, ReadError> {
        self.interfaces
            .get(id)
            .copied()
            .ok_or(ReadError::Damaged("a frame names an interface that the file lacks"))
    }

    fn read(&mut self, len: usize) -> Result<Fields<'_>, ReadError> {
        if len > MAX_RECORD_LEN {
            return Err(ReadError::LongRecord(len));
        }
        self.buffer.resize(len, 0);
        self.input.read_exact(&mut self.buffer)?;
        Ok(self.fields())
    }

    fn fields(&self) -> Fields<'_> {
        Fields { rest: &self.buffer, is_big_endian: self.is_big_endian }
    }
}

fn is_packet_block(kind: u32) -> bool {
    matches!(kind, OBSOLETE_PACKET_BLOCK | SIMPLE_PACKET_BLOCK | ENHANCED_PACKET_BLOCK)
}

/// Returns the first four octets of `input`, and a reader that still yields all of it. The input may be a
/// pipe, which cannot seek back.
fn peek(mut input: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(input))))
}

impl Record {
    fn fill(&mut self, interface: Interface, bytes: &[u8], original_len: u32) {
        self.link_type = interface.link_type;
        bytes.clone_into(&mut self.bytes);
        self.is_cut = bytes.len() < original_len as usize;
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u32,
    /// The snap length, or 0 if there is no limit.
    snap_len: u32,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn parse(mut body: Fields) -> Result<Self, ReadError> {
        let (link_type, _reserved, snap_len) = (body.number(2)? as u32, body.take(2)?, body.u32()?);
        let mut interface = Self { link_type, snap_len, ticks_per_second: 1_000_000, offset_seconds: 0 };
        while !body.rest.is_empty() {
            let (code, len) = (body.number(2)?, body.number(2)? as usize);
            let mut value = Fields { rest: body.take(len.next_multiple_of(4))?, ..body };
            match code {
                END_OF_OPTIONS => break,
                IF_TSRESOL => {
                    let resolution = value.number(1)? as u32;
                    let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow(resolution & 0x7f);
                }
                IF_TSOFFSET => interface.offset_seconds = value.number(8)? as i64,
                _ => {}
            }
        }
        Ok(interface)
    }

    fn time(self, ticks: u128) -> Nanos {
        let time = ticks * u128::from(SECOND) / self.ticks_per_second;
        time.saturating_add_signed(i128::from(self.offset_seconds) * i128::from(SECOND)).min(LATEST.into())
            as Nanos
    }
}

/// A cursor that reads fields from the front of a slice, in the file's byte order.
#[derive(Clone, Copy)]
struct Fields<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
}

impl<'a> Fields<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8], ReadError> {
        self.rest.split_off(..len).ok_or(ReadError::Damaged("a block is shorter than its contents"))
    }

    fn number(&mut self, len: usize) -> Result<u64, ReadError> {
        let (octets, append) = (self.take(len)?.iter(), |number, &octet| number << 8 | u64::from(octet));
        Ok(if self.is_big_endian { octets.fold(0, append) } else { octets.rfold(0, append) })
    }

    fn u32(&mut self) -> Result<u32, ReadError> {
        Ok(self.number(4)? as u32)
    }
}

//! The BFD control packet (RFC 5880 §4.1), without authentication.
//!
//! The two PEs exchange these on a pseudowire's associated channel to detect that it has failed. This module
//! only parses and writes the packet, and `control` runs the session.
//!
//! ```text
//!  0               8               16              24           31
//! +-----+---------+---+-+-+-+-+-+-+---------------+---------------+
//! | ver |   diag  |sta|P|F|C|A|D|M|   multiplier  |     length    |
//! +-----+---------+---+-+-+-+-+-+-+---------------+---------------+
//! |                        my discriminator                       |
//! +---------------------------------------------------------------+
//! |                       your discriminator                      |
//! +---------------------------------------------------------------+
//! |               desired minimum transmit interval               |
//! +---------------------------------------------------------------+
//! |               required minimum receive interval               |
//! +---------------------------------------------------------------+
//! |             required minimum echo receive interval            |
//! +---------------------------------------------------------------+
//! ```
//!
//! `diag` is the reason for the sender's last change of state, and `sta` is that state. The flags are Poll,
//! Final, Control Plane Independent, Authentication Present, Demand and Multipoint. C is sent as 0 and
//! ignored, and a packet with A or M set is rejected.

const VERSION: u8 = 1;
const LENGTH: usize = 24;

// These are the fields of the first octet.
const VERSION_SHIFT: u8 = 5;
const DIAGNOSTIC_MASK: u8 = 0x1f;

// These are the fields of the second octet.
const STATE_SHIFT: u8 = 6;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

/// The diagnostic codes that the PE uses. The two "concatenated path" codes pass a fault on to the far PE:
/// the plain one a fault in the direction towards it, and the reverse one a fault in receiving from it.
pub(crate) mod diagnostic {
    pub(crate) const NONE: u8 = 0;
    pub(crate) const DETECTION_TIME_EXPIRED: u8 = 1;
    pub(crate) const NEIGHBOR_SIGNALED_DOWN: u8 = 3;
    pub(crate) const CONCATENATED_PATH_DOWN: u8 = 6;
    pub(crate) const REVERSE_CONCATENATED_PATH_DOWN: u8 = 8;
}

/// The state of a BFD session. The values are those of the packet's state field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BfdState {
    AdminDown = 0,
    Down = 1,
    Init = 2,
    Up = 3,
}

impl BfdState {
    pub const fn name(self) -> &'static str {
        match self {
            Self::AdminDown => "admin-down",
            Self::Down => "down",
            Self::Init => "init",
            Self::Up => "up",
        }
    }
}

/// A BFD control packet. Its intervals are in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BfdPacket {
    pub(crate) diagnostic: u8,
    pub(crate) state: BfdState,
    pub(crate) poll: bool,
    pub(crate) is_final: bool,
    pub(crate) demand: bool,
    /// The receiver declares the session down after this many transmit intervals without a packet.
    pub(crate) multiplier: u8,
    pub(crate) my_discriminator: u32,
    pub(crate) your_discriminator: u32,
    pub(crate) desired_min_tx: u32,
    pub(crate) required_min_rx: u32,
}

impl BfdPacket {
    /// Parses a packet, and applies those discard rules of RFC 5880 §6.8.6 that need no session state.
    pub(crate) fn parse(body: &[u8]) -> Result<Self, &'static str> {
        let bytes: &[u8; LENGTH] = body.first_chunk().ok_or("BFD packet cut short")?;
        let word = |at: usize| u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]);
        let &[first, flags, multiplier, length, ..] = bytes;
        let packet = Self {
            diagnostic: first & DIAGNOSTIC_MASK,
            state: [BfdState::AdminDown, BfdState::Down, BfdState::Init, BfdState::Up]
                [usize::from(flags >> STATE_SHIFT)],
            poll: flags & POLL != 0,
            is_final: flags & FINAL != 0,
            demand: flags & DEMAND != 0,
            multiplier,
            my_discriminator: word(4),
            your_discriminator: word(8),
            desired_min_tx: word(12),
            required_min_rx: word(16),
        };
        if first >> VERSION_SHIFT != VERSION {
            Err("unknown BFD version")
        } else if !(LENGTH..=body.len()).contains(&usize::from(length)) {
            Err("wrong BFD length")
        } else if flags & (AUTHENTICATED | MULTIPOINT) != 0 {
            Err("authenticated or multipoint BFD")
        } else if packet.multiplier == 0 || packet.my_discriminator == 0 {
            Err("BFD multiplier or discriminator of 0")
        } else if packet.your_discriminator == 0 && matches!(packet.state, BfdState::Init | BfdState::Up) {
            Err("BFD session up without a discriminator")
        } else {
            Ok(packet)
        }
    }

    pub(crate) fn to_bytes(self) -> [u8; LENGTH] {
        let flag = |set: bool, bit: u8| if set { bit } else { 0 };
        let flags = flag(self.poll, POLL) | flag(self.is_final, FINAL) | flag(self.demand, DEMAND);
        let first = [
            VERSION << VERSION_SHIFT | self.diagnostic,
            (self.state as u8) << STATE_SHIFT | flags,
            self.multiplier,
            LENGTH as u8,
        ];
        let words = [
            u32::from_be_bytes(first),
            self.my_discriminator,
            self.your_discriminator,
            self.desired_min_tx,
            self.required_min_rx,
            0, // An echo interval of zero says that the echo function is not supported.
        ];
        std::array::from_fn(|at| words[at / 4].to_be_bytes()[at % 4])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UP: [u8; 24] =
        [0x23, 0xe0, 3, 24, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0x0f, 0x42, 0x40, 0, 0, 0xc3, 0x50, 0, 0, 0, 0];

    #[test]
    fn follows_the_figure() {
        let packet = BfdPacket {
            diagnostic: diagnostic::NEIGHBOR_SIGNALED_DOWN,
            state: BfdState::Up,
            poll: true,
            is_final: false,
            demand: false,
            multiplier: 3,
            my_discriminator: 1,
            your_discriminator: 2,
            desired_min_tx: 1_000_000,
            required_min_rx: 50_000,
        };
        assert_eq!(packet.to_bytes(), UP);
        assert_eq!(BfdPacket::parse(&UP), Ok(packet));
    }

    #[test]
    fn each_discard_rule_applies() {
        for (at, octet) in [(0, 0x43), (3, 23), (3, 25), (2, 0), (1, 0xc1), (1, 0xc4), (7, 0), (11, 0)] {
            let mut bytes = UP;
            bytes[at] = octet;
            assert!(BfdPacket::parse(&bytes).is_err(), "octet {at} = {octet:#x}");
        }
    }
}

//! The BFD control packet (RFC 5880 §4.1), without authentication.

const VERSION: u8 = 1;
const LENGTH: usize = 24;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

pub(crate) mod diagnostic {
    pub(crate) const NONE: u8 = 0;
    pub(crate) const DETECTION_TIME_EXPIRED: u8 = 1;
    pub(crate) const NEIGHBOR_SIGNALED_DOWN: u8 = 3;
    pub(crate) const CONCATENATED_PATH_DOWN: u8 = 6;
    pub(crate) const REVERSE_CONCATENATED_PATH_DOWN: u8 = 8;
}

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

/// Intervals are in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BfdPacket {
    pub(crate) diagnostic: u8,
    pub(crate) state: BfdState,
    pub(crate) poll: bool,
    pub(crate) is_final: bool,
    pub(crate) demand: bool,
    pub(crate) multiplier: u8,
    pub(crate) my_discriminator: u32,
    pub(crate) your_discriminator: u32,
    pub(crate) desired_min_tx: u32,
    pub(crate) required_min_rx: u32,
}

impl BfdPacket {
    /// Makes those checks of §6.8.6 that need no session.
    pub(crate) fn parse(body: &[u8]) -> Result<Self, &'static str> {
        let bytes: &[u8; LENGTH] = body.first_chunk().ok_or("BFD packet cut short")?;
        let word = |at: usize| u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]);
        let flags = bytes[1];
        let packet = Self {
            diagnostic: bytes[0] & 0x1f,
            state: [BfdState::AdminDown, BfdState::Down, BfdState::Init, BfdState::Up]
                [usize::from(flags >> 6)],
            poll: flags & POLL != 0,
            is_final: flags & FINAL != 0,
            demand: flags & DEMAND != 0,
            multiplier: bytes[2],
            my_discriminator: word(4),
            your_discriminator: word(8),
            desired_min_tx: word(12),
            required_min_rx: word(16),
        };
        if bytes[0] >> 5 != VERSION {
            Err("unknown BFD version")
        } else if !(LENGTH..=body.len()).contains(&usize::from(bytes[3])) {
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
        let first =
            [VERSION << 5 | self.diagnostic, (self.state as u8) << 6 | flags, self.multiplier, LENGTH as u8];
        let words = [
            u32::from_be_bytes(first),
            self.my_discriminator,
            self.your_discriminator,
            self.desired_min_tx,
            self.required_min_rx,
            0, // No echo function.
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

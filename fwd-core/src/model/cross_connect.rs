//! A cross-connect: the forwarder that joins two endpoints (RFC 3985 §4.2.1).

use super::id::{AcId, PwId, Side};

/// One end of a cross-connect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Endpoint {
    Ac(AcId),
    Pw(PwId),
}

impl Endpoint {
    pub fn ac(self) -> Option<AcId> {
        if let Self::Ac(ac) = self { Some(ac) } else { None }
    }

    pub fn pw(self) -> Option<PwId> {
        if let Self::Pw(pw) = self { Some(pw) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CrossConnect {
    /// The name of the pseudowire or connection in the configuration file.
    pub name: String,
    /// The kind of payload that passes between the two ends.
    pub pw_type: PwType,
    /// The longest payload in octets, not counting an Ethernet payload's own header and tags.
    pub mtu: u16,
    pub a: Endpoint,
    pub b: Endpoint,
}

impl CrossConnect {
    pub fn end(&self, side: Side) -> Endpoint {
        if side == Side::A { self.a } else { self.b }
    }

    /// Returns the two ends if this is an item of `pseudowires`, and `None` if it is a connection.
    pub fn as_pseudowire(&self) -> Option<(AcId, PwId)> {
        self.a.ac().zip(self.b.pw())
    }

    /// Returns whether this is an item of `connections`.
    pub fn is_connection(&self) -> bool {
        self.as_pseudowire().is_none()
    }

    /// Returns what users call this kind of cross-connect: `pseudowire` or `connection`.
    pub fn noun(&self) -> &'static str {
        if self.is_connection() { "connection" } else { "pseudowire" }
    }

    /// Returns the name that the metrics and `show` give to the direction from the end `from`.
    pub fn direction_name(&self, from: Side) -> &'static str {
        let names = if self.is_connection() { ["a_to_b", "b_to_a"] } else { ["encap", "decap"] };
        names[from as usize]
    }

    /// Returns those of its ends that are attachment circuits.
    pub fn acs(&self) -> impl Iterator<Item = AcId> + use<> {
        [self.a, self.b].into_iter().filter_map(Endpoint::ac)
    }

    /// Returns those of its ends that are pseudowires.
    pub fn pws(&self) -> impl Iterator<Item = PwId> + use<> {
        [self.a, self.b].into_iter().filter_map(Endpoint::pw)
    }
}

/// A kind of payload. The `payload` module holds the rules of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PwType {
    FrDlci,
    FrDlciMartini,
    FrPort,
    Hdlc,
    Ppp,
    Ethernet,
    EthernetVlan,
    AtmCell,
    AtmAal5,
}

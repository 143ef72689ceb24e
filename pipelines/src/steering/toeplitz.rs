//! The Toeplitz hash that a NIC computes for receive-side scaling (RSS). The PE computes it too, to know in
//! advance which receive queue a tunnel or a subport will arrive on.

use std::net::IpAddr;

use fwd_core::model::Endpoints;

/// The 40-octet key of the RSS specification. Its start is repeated, for devices that take a key of 52
/// octets.
#[rustfmt::skip]
pub static RSS_KEY: [u8; 52] = [
    0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2, 0x41, 0x67, 0x25, 0x3d, 0x43, 0xa3, 0x8f, 0xb0,
    0xd0, 0xca, 0x2b, 0xcb, 0xae, 0x7b, 0x30, 0xb4, 0x77, 0xcb, 0x2d, 0xa3, 0x80, 0x30, 0xf2, 0x0c,
    0x6a, 0x42, 0xb7, 0x3b, 0xbe, 0xac, 0x01, 0xfa, 0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2,
    0x41, 0x67, 0x25, 0x3d,
];

/// Returns the hash of a packet from `ends.remote` to `ends.local`. `ports` are its source and destination
/// port.
pub(super) fn hash(ends: Endpoints, ports: Option<[u16; 2]>) -> u32 {
    let octets = |address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let ports = ports.into_iter().flatten().flat_map(u16::to_be_bytes);
    let input = [ends.remote, ends.local].into_iter().flat_map(octets).chain(ports);
    let keys = RSS_KEY.windows(5).map(|key| key.iter().fold(0, |bits, &octet| bits << 8 | u64::from(octet)));
    input.zip(keys).fold(0, |hash, (octet, key)| {
        (0..8).filter(|bit| octet << bit & 0x80 != 0).fold(hash, |hash, bit| hash ^ (key >> (8 - bit)) as u32)
    })
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use super::*;

    /// The values are those of the RSS verification suite (Intel 82599 datasheet, §7.1.2.8.3), as DPDK's
    /// tests quote it.
    #[test]
    fn the_published_vectors_hold() {
        let vectors = [
            ("66.9.149.187:2794", "161.142.100.80:1766", 0x323e8fc2, 0x51ccc178),
            ("199.92.111.2:14230", "65.69.140.83:4739", 0xd718262a, 0xc626b0ea),
            ("24.19.198.95:12898", "12.22.207.184:38024", 0xd2d0a5de, 0x5c2b394a),
            ("38.27.205.30:48228", "209.142.163.6:2217", 0x82989176, 0xafc7327f),
            ("153.39.163.191:44251", "202.188.127.2:1303", 0x5d1809c5, 0x10e828a2),
            ("[3ffe:2501:200:1fff::7]:2794", "[3ffe:2501:200:3::1]:1766", 0x2cc18cd5, 0x40207d3d),
            ("[3ffe:501:8::260:97ff:fe40:efab]:14230", "[ff02::1]:4739", 0x0f0c461c, 0xdde51bbf),
            (
                "[3ffe:1900:4545:3:200:f8ff:fe21:67cf]:44251",
                "[fe80::200:f8ff:fe21:67cf]:38024",
                0x4b61e985,
                0x02d1feef,
            ),
        ];
        for (source, destination, of_addresses, with_ports) in vectors {
            let [from, to] = [source, destination].map(|text| text.parse::<SocketAddr>().unwrap());
            let ends = Endpoints { remote: from.ip(), local: to.ip() };
            assert_eq!(hash(ends, None), of_addresses, "{source}");
            assert_eq!(hash(ends, Some([from.port(), to.port()])), with_ports, "{source}");
        }
    }
}

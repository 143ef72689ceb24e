//! Builds customers' frames from the specifications, without the product's code.

/// Returns pseudo-random octets for a payload. Each `seed` gives a different sequence.
pub(crate) fn pattern(seed: u32, len: usize) -> Vec<u8> {
    let step = |state: &u32| Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223));
    std::iter::successors(Some(seed), step).skip(2).take(len).map(|state| (state >> 24) as u8).collect()
}

/// Returns a Frame Relay frame with a two-octet address (Q.922 figure 1) and no flag set.
pub(crate) fn fr_frame(dlci: u16, payload: &[u8]) -> Vec<u8> {
    [&[((dlci >> 4) << 2) as u8, (dlci << 4) as u8 | 1], payload].concat()
}

/// Returns a unicast frame of the experimental EtherType 0x88b5. Each of `tags` is a VLAN tag's TPID and TCI.
pub(crate) fn ethernet_frame(tags: &[(u16, u16)], payload: &[u8]) -> Vec<u8> {
    let tags = tags.iter().flat_map(|(kind, control)| [kind.to_be_bytes(), control.to_be_bytes()].concat());
    [&[2, 0, 0, 0, 0xcc, 2, 2, 0, 0, 0, 0xcc, 1][..], &tags.collect::<Vec<_>>(), &[0x88, 0xb5], payload]
        .concat()
}

/// Returns an ATM cell with its HEC (I.432). `last_bits` are the PTI and CLP.
pub(crate) fn atm_cell(vpi: u32, vci: u32, last_bits: u32, body: &[u8]) -> Vec<u8> {
    assert_eq!(body.len(), 48);
    let header = (vpi << 20 | vci << 4 | last_bits).to_be_bytes();
    let hec = (remainder(&header, 0x07 << 24, 0) >> 24) as u8 ^ 0x55;
    [&header[..], &[hec], body].concat()
}

/// Returns the cells of an AAL5 PDU (I.363.5). Each has `last_bits`, and the last also the end-of-PDU bit.
pub(crate) fn aal5_cells(vpi: u32, vci: u32, last_bits: u32, user_to_user: u8, sdu: &[u8]) -> Vec<Vec<u8>> {
    let mut pdu = sdu.to_vec();
    pdu.resize((sdu.len() + 8).next_multiple_of(48) - 8, 0);
    pdu.extend([[user_to_user, 0], (sdu.len() as u16).to_be_bytes()].concat());
    pdu.extend((!remainder(&pdu, 0x04c1_1db7, u32::MAX)).to_be_bytes());
    let ends = |index: usize| u32::from(index + 1 == pdu.len() / 48) << 1;
    pdu.chunks(48)
        .enumerate()
        .map(|(index, body)| atm_cell(vpi, vci, last_bits | ends(index), body))
        .collect()
}

/// Computes a CRC a bit at a time. A polynomial of fewer than 32 bits goes in the high bits.
fn remainder(octets: &[u8], polynomial: u32, start: u32) -> u32 {
    let shift = |register: u32, _| register << 1 ^ if register >> 31 == 1 { polynomial } else { 0 };
    octets.iter().fold(start, |register, &octet| (0..8).fold(register ^ u32::from(octet) << 24, shift))
}

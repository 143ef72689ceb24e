//! Tests the shaping of a circuit port to its line rate.

use crate::*;

/// A frame of 100 octets takes 10 ms, so the line and the queue hold eleven.
const LINE: &str = "shape: {rate: 80k, queue: 100ms}";

fn shaped() -> Pe {
    Setup::new(FR).and("type: fr-dlci, dlci: 103").circuit(LINE).start()
}

/// Returns the packet that makes the pseudowire `pw` send a frame of `len` octets, filled with `id`.
fn sized(pw: u32, exp: u8, flags: u8, id: u8, len: usize) -> Bytes {
    arriving(MPLS, &cat![label(22 + 2 * pw, exp, true, 255), with_cw(flags, 0, 0, &vec![id; len - 2])])
}

fn packet(pw: u32, exp: u8, flags: u8, id: u8) -> Bytes {
    sized(pw, exp, flags, id, 100)
}

fn drained(pe: &mut Pe, packets: impl IntoIterator<Item = Bytes>) -> Vec<Bytes> {
    pe.receive(CORE, &Vec::from_iter(packets));
    pe.wait_until_idle();
    pe.sent(CIRCUIT)
}

fn ids(frames: &[Bytes]) -> Vec<u8> {
    frames.iter().map(|frame| frame[2]).collect()
}

#[test]
fn a_burst_leaves_at_the_line_rate_and_what_would_wait_too_long_is_dropped() {
    let mut pe = shaped();
    pe.wait(SECOND);
    pe.receive(CORE, &Vec::from_iter((0..20).map(|id| packet(0, 0, 0, id))));
    assert_eq!((pe.port(CIRCUIT).queued_packets, pe.port(CIRCUIT).queued_bytes), (10, 1000));
    pe.wait_until_idle();
    let left: Vec<_> = pe.log(CIRCUIT).iter().map(|sent| (sent.at, u64::from(sent.bytes[2]))).collect();
    assert_eq!(left, Vec::from_iter((0..11).map(|id| (SECOND + id * 10 * MS, id))));
    assert_eq!((pe.drops(), pe.port(CIRCUIT).queued_packets), (vec![("queue_full", 9)], 0));
}

#[test]
fn the_rate_is_kept_within_half_a_percent_even_by_a_worker_that_wakes_late() {
    let mut pe = Setup::new(FR).circuit("shape: {rate: 1.544M}").start();
    for step in 0..1000 {
        pe.receive(CORE, &vec![sized(0, 0, 0, 1, 200 + step * 37 % 900); 10]);
        pe.wake_after(10 * MS);
    }
    let bits = 8 * pe.port(CIRCUIT).tx_bytes;
    assert!(bits.abs_diff(15_440_000) < 77_200, "{bits}");
}

#[test]
fn a_free_line_takes_at_once_the_frames_that_start_within_ten_microseconds() {
    for strips_headroom in [false, true] {
        // A frame of 125 octets takes one microsecond.
        let mut pe = Setup::new(FR).circuit("shape: {rate: 1G}").start();
        pe.mock().strips_headroom = strips_headroom;
        pe.receive(CORE, &vec![sized(0, 0, 0, 1, 125); 14]);
        pe.wait_until_idle();
        let times = Vec::from_iter(pe.log(CIRCUIT).iter().map(|sent| sent.at));
        assert_eq!(times, cat![[0; 11], [11_000, 12_000, 13_000]]);
    }
}

#[test]
fn in_no_interval_does_a_line_get_more_than_its_rate_and_ten_microseconds() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut pe = Setup::new(FR).and("type: fr-dlci, dlci: 103").circuit("shape: {rate: 1G}").start();
    for _ in 0..500 {
        pe.mock().strips_headroom = rng.u8(..4) == 0;
        let burst = (0..rng.usize(1..30)).map(|_| sized(rng.u32(..2), rng.u8(..8), 0, 1, rng.usize(3..250)));
        pe.receive(CORE, &Vec::from_iter(burst));
        pe.wait(rng.u64(..40_000));
    }
    pe.wait_until_idle();
    // This is the line itself, on which an octet takes 8 ns. No frame may reach it earlier than allowed.
    let (mut free_at, mut most_early) = (0, 0);
    for sent in pe.log(CIRCUIT) {
        let start = sent.at.max(free_at);
        (free_at, most_early) = (start + 8 * sent.bytes.len() as u64, most_early.max(start - sent.at));
    }
    assert!((9_900..=10_000).contains(&most_early), "{most_early}");
    assert_eq!(pe.drops(), []);
}

#[test]
fn no_frame_waits_longer_than_the_queue_allows_even_behind_a_higher_class() {
    let mut pe = shaped();
    for id in 0..200 {
        pe.receive(CORE, &[packet(0, 0, 0, id), packet(1, 5, 0, id)]);
        pe.wait(11 * MS);
    }
    pe.wait_until_idle();
    let log = pe.log(CIRCUIT);
    assert!(log.iter().all(|sent| sent.at <= (u64::from(sent.bytes[2]) * 11 + 100) * MS));
    assert_eq!(pe.decapsulated(1).packets, 200);
}

#[test]
fn de_frames_go_first_and_the_rest_keep_their_order() {
    let frames = drained(&mut shaped(), (0..22).map(|id| packet(0, 0, id % 2 * DE, id)));
    assert_eq!(ids(&frames), Vec::from_iter((0..22).step_by(2)));
}

#[test]
fn another_pseudowires_de_frames_are_dropped_first() {
    let mut pe = shaped();
    drained(&mut pe, (0..21).map(|id| if id < 11 { packet(0, 0, DE, id) } else { packet(1, 0, 0, id) }));
    assert_eq!((pe.decapsulated(0).packets, pe.decapsulated(1).packets), (1, 10));
}

#[test]
fn a_higher_exp_is_served_first_across_pseudowires() {
    let packets = (0..8).map(|id| if id < 4 { packet(0, 1, 0, id) } else { packet(1, 5, 0, id) });
    assert_eq!(ids(&drained(&mut shaped(), packets)), [0, 4, 5, 6, 7, 1, 2, 3]);
}

#[test]
fn one_circuit_is_never_reordered_whatever_its_colours() {
    let packets = (0..11).map(|id| packet(0, id * 3 % 8, id % 3 / 2 * DE, id));
    assert_eq!(ids(&drained(&mut shaped(), packets)), Vec::from_iter(0..11));
}

#[test]
fn a_busy_pseudowire_cannot_starve_a_modest_one_of_its_class() {
    let mut pe = shaped();
    for _ in 0..200 {
        pe.receive(CORE, &cat![vec![packet(0, 0, 0, 1); 25], [packet(1, 0, 0, 1)]]);
        pe.wait(25 * MS);
    }
    pe.wait_until_idle();
    assert_eq!(pe.decapsulated(1).packets, 200);
}

#[test]
fn two_busy_pseudowires_share_the_line_by_octets() {
    let mut pe = shaped();
    for _ in 0..1000 {
        pe.receive(CORE, &cat![vec![sized(0, 0, 0, 1, 150); 4], vec![sized(1, 0, 0, 1, 50); 3]]);
        pe.wait(10 * MS);
    }
    let shares = [0, 1].map(|pw| pe.decapsulated(pw)).map(|totals| totals.bytes + 2 * totals.packets);
    assert!(shares.iter().all(|share| share.abs_diff(50_000) < 1000), "{shares:?}");
}

#[test]
fn a_filling_queue_sets_fecn_onwards_and_becn_backwards_on_its_own_pseudowire_until_it_drains() {
    let mut pe = shaped();
    let backwards = |pe: &mut Pe| [102, 103].map(|dlci| pe.encap(&fr(dlci, 0, &[3]))[18]);
    pe.receive(CORE, &vec![packet(0, 0, 0, 1); 6]);
    assert_eq!(backwards(&mut pe), [0, 0]);
    pe.receive(CORE, &vec![packet(0, 0, 0, 1); 3]);
    assert_eq!(backwards(&mut pe), [BECN, 0]);
    pe.wait(100 * MS);
    assert_eq!(backwards(&mut pe), [0, 0]);
    let flags: Vec<_> = drained(&mut pe, [packet(0, 0, 0, 1)]).iter().map(|frame| fr_flags(frame)).collect();
    assert_eq!(flags, [0, 0, 0, 0, 0, 0, FECN, FECN, FECN, 0]);
}

#[test]
fn aal5_frames_are_paced_by_the_cell_kept_whole_and_marked_with_efci() {
    let mut pe = Setup::new(AAL5).circuit("shape: {rate: 424k, queue: 10ms}").start();
    pe.receive(CORE, &[2, 2, 0, 0, 2].map(|flags| pw_in(&with_cw(flags, 0, 0, &octets(180)))));
    pe.wait_until_idle();
    let (times, cells): (Vec<_>, Vec<_>) =
        pe.log(CIRCUIT).into_iter().map(|sent| (sent.at, sent.bytes)).unzip();
    assert_eq!(cells, [CLP, EFCI, EFCI].map(|bits| aal5(32, bits, &octets(180))).concat());
    assert_eq!((times, pe.drops()), (Vec::from_iter((0..12).map(|cell| cell * MS)), vec![("queue_full", 2)]));
}

#[test]
fn an_aal5_frame_of_which_the_device_refuses_any_cell_counts_as_one_drop() {
    for refused in 0..4 {
        let mut pe = Setup::new(AAL5).circuit("shape: {rate: 424k, queue: 50ms}").start();
        pe.mock().tx_limit = Some(refused);
        pe.receive(CORE, &vec![pw_in(&with_cw(0, 0, 0, &octets(180))); 2]);
        pe.wait(refused as u64 * MS);
        pe.mock().tx_limit = None;
        pe.wait_until_idle();
        let mut cells = vec![aal5(32, 0, &octets(180)); 2].concat();
        cells.remove(refused);
        assert_eq!((pe.sent(CIRCUIT), pe.drops()), (cells, vec![("queue_full", 1)]));
        assert_eq!((pe.decapsulated(0).packets, pe.decapsulated(0).bytes), (1, 180));
    }
}

#[test]
fn a_queue_of_tiny_frames_holds_no_more_buffers_than_were_set_aside() {
    let mut pe = shaped();
    pe.receive(CORE, &vec![sized(0, 0, 0, 1, 3); 1000]);
    assert_eq!(pe.mock().held, pipelines::max_held_buffers(pe.model(), 1));
}

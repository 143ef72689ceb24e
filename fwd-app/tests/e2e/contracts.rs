//! Tests the policer and the shaper, in replays with exact timestamps and on running PEs.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::{Capture, Lab, Metrics, Pair, Replay, Side, fr_frame, link, pattern};

const EXAMPLE: &str = include_str!("../../../conf/contracts.yaml");
/// The DE bit, in the second octet of a Q.922 address.
const DE: u8 = 0x02;

fn colours(metrics: &Metrics) -> [u64; 3] {
    ["green", "yellow", "red"].map(|colour| metrics.sum("pwfwd_pw_policed_total", &[("colour", colour)]))
}

/// Returns `count` copies of `frame`, with timestamps that are `gap` apart.
fn steady(frame: &[u8], count: u32, gap: Duration) -> impl Iterator<Item = (Duration, Vec<u8>)> {
    (0..count).map(move |index| (gap * index, frame.to_vec()))
}

#[track_caller]
fn assert_within_half_a_percent(octets: usize, rate: f64) {
    let measured = octets as f64 * 8.0 / 100.0;
    assert!((measured / rate - 1.0).abs() < 0.005, "{measured} bit/s for {rate}");
}

#[test]
fn bursts_get_the_colours_that_the_manual_works_out() {
    let plain = fr_frame(102, &[0; 1000]);
    let mut eligible = plain.clone();
    eligible[1] |= DE;
    // Bc holds 32 of these frames and Be 16, and they gain as many a second.
    let bursts = [
        (0, &plain, 100, [32, 16]),
        (250, &plain, 20, [8, 4]),
        (750, &eligible, 10, [0, 8]),
        (750, &plain, 20, [16, 0]),
        (3_600_000, &plain, 100, [32, 16]),
    ];
    let input = bursts.iter().flat_map(|&(millisecond, frame, count, _)| {
        std::iter::repeat_n((Duration::from_millis(millisecond), frame.clone()), count)
    });
    let input = Capture::timed(link::FRAME_RELAY, input);
    let replayed = Replay::new(EXAMPLE).input("ce0", &input).output("core0").run();

    assert_eq!(colours(&replayed.metrics()), [88, 44, 118]);
    assert_eq!(replayed.metrics().drops("policed"), 118);
    // The marks are the EXP of the pseudowire's label, and the control word's D bit (RFC 4619 §7.3).
    let marks = |frame: &Vec<u8>| (frame[20] >> 1 & 7, frame[22] & 0x02 != 0);
    let expected =
        bursts.map(|(.., [green, yellow])| [vec![(3, false); green], vec![(2, true); yellow]].concat());
    assert_eq!(replayed.output("core0").data().iter().map(marks).collect::<Vec<_>>(), expected.concat());
}

#[test]
fn a_hundred_seconds_of_overload_are_policed_to_the_rates() {
    // Each contract is offered 2 Mbit/s. What the buckets hold at the start is not part of the rate.
    for (dlci, rates, buckets) in [(102, [256e3, 128e3], [32_000, 16_000]), (104, [0.0, 512e3], [0, 8000])] {
        let frame = fr_frame(dlci, &[0; 625]);
        let input = Capture::timed(link::FRAME_RELAY, steady(&frame, 40_000, Duration::from_micros(2500)));
        let [green, yellow, red] = colours(&Replay::new(EXAMPLE).input("ce0", &input).run().metrics());
        assert_eq!(green + yellow + red, 40_000);
        for ((frames, rate), bucket) in [green, yellow].into_iter().zip(rates).zip(buckets) {
            match rate {
                0.0 => assert_eq!(frames, 0),
                _ => assert_within_half_a_percent(frames as usize * 625 - bucket, rate),
            }
        }
    }
}

#[test]
fn a_hundred_seconds_of_overload_are_shaped_to_the_line_rate() {
    // The core delivers 4 Mbit/s under label 104, with an empty control word.
    let header = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0x47, 0x00, 0x06, 0x81, 0xff, 0, 0, 0, 0];
    let packet = [&header[..], &[0; 250]].concat();
    let input = Capture::timed(link::ETHERNET, steady(&packet, 200_000, Duration::from_micros(500)));
    let replayed = Replay::new(EXAMPLE).input("core0", &input).output("ce0").run();

    let (sent, metrics) = (replayed.output("ce0").frames, replayed.metrics());
    let in_time = sent.iter().filter(|frame| frame.time < Capture::START + Duration::from_secs(100));
    assert_within_half_a_percent(in_time.map(|frame| frame.data.len()).sum(), 1.984e6);
    assert_eq!(sent.len() as u64 + metrics.drops("queue_full"), 200_000);
    assert!(sent.last().unwrap().time < Capture::START + Duration::from_millis(100_053));
    assert_eq!([&sent[0], &sent[1000]].map(|frame| frame.data[1] & 0x08), [0, 0x08], "FECN");
}

#[test]
fn a_customer_offering_ten_times_its_contract_gets_the_contract_and_its_neighbour_loses_nothing() {
    // The rate and the bucket are in frames of 100 octets.
    const RATE: f64 = 100.0;
    const BUCKET: f64 = 20.0;
    // This factor allows for a difference between the PE's clock and ours.
    const DRIFT: f64 = 1.01;
    let Some(lab) = Lab::new() else { return };
    let pair = Pair::with(&Side::both(&lab, 1700), |side| {
        let port = format!("link: frame-relay, {}", Pair::UDP);
        side.config(&port, "type: fr-dlci, dlci: 102, count: 2, police: { cir: 80k, bc: 16k }")
    });
    let [near, far] = &pair.customers;
    let greedy = fr_frame(102, &pattern(0, 100));
    // The neighbour's frame arrives after all that was sent before it. They are few enough for its bucket.
    let arrivals_before_neighbour = |seed| {
        let modest = fr_frame(103, &pattern(seed, 20));
        near.send(&modest);
        std::iter::repeat_with(|| far.receive()).take_while(|frame| *frame != modest).count()
    };

    let (start, mut passed, mut owed) = (Instant::now(), 0, 0.0);
    for round in 0..30 {
        let pause = Instant::now();
        sleep(Duration::from_millis(105));
        owed += (pause.elapsed().as_secs_f64() * RATE / DRIFT).min(BUCKET).floor();
        assert_eq!(arrivals_before_neighbour(2 * round), 0);
        (0..105).for_each(|_| near.send(&greedy));
        passed += arrivals_before_neighbour(2 * round + 1);
    }
    let allowed = BUCKET + start.elapsed().as_secs_f64() * RATE * DRIFT;
    assert!((owed..=allowed).contains(&(passed as f64)), "{passed} frames, not {owed} to {allowed}");
    assert_eq!(colours(&pair.pes[0].metrics()), [passed as u64 + 60, 0, 30 * 105 - passed as u64]);
}

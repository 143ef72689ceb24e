//! Tests the workers: their CPUs, their sleep when idle, and hand-off between them.

use std::fs;

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;

use crate::support::{
    Customer, Lab, PacketSocket, Pair, Pe, Side, fr_frame, pattern, say_skipped, wait_until,
};

fn cpus_of(thread: i32) -> Vec<usize> {
    let set = sched_getaffinity(Pid::from_raw(thread)).unwrap();
    (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu).unwrap()).collect()
}

pub(crate) fn two_cpus() -> Option<[usize; 2]> {
    let cpus = cpus_of(0).first_chunk().copied();
    if cpus.is_none() {
        say_skipped("it needs two CPUs");
    }
    cpus
}

/// Returns the id and name of each of the PE's threads.
fn threads(pe: &Pe) -> Vec<(i32, String)> {
    let tasks = fs::read_dir(format!("/proc/{}/task", pe.daemon.pid())).unwrap().map(Result::unwrap);
    let describe = |task: fs::DirEntry| {
        let name = fs::read_to_string(task.path().join("comm")).ok()?;
        Some((task.file_name().to_str()?.parse().ok()?, name.trim().to_owned()))
    };
    tasks.filter_map(describe).collect()
}

fn lone_pe(side: &Side, dataplane: &str) -> Pe {
    let config = side.config(&format!("link: hdlc, {}", Pair::UDP), "type: hdlc");
    Pe::start(&side.namespace, &format!("{config}dataplane: {{ hugepages: off, {dataplane} }}"))
}

#[test]
fn a_worker_has_its_cpu_and_every_other_thread_keeps_off_it() {
    let Some(([first, _], lab)) = two_cpus().zip(Lab::new()) else { return };
    let last = *cpus_of(0).last().unwrap();
    let sides = Side::both(&lab, 1700);
    for (pe, cpu) in
        [(lone_pe(&sides[0], ""), last), (lone_pe(&sides[1], &format!("lcores: [{first}]")), first)]
    {
        let (workers, others): (Vec<_>, Vec<_>) =
            threads(&pe).into_iter().partition(|(_, name)| name == "worker-0");
        assert_eq!(cpus_of(workers[0].0), [cpu]);
        assert!(others.len() >= 3, "{others:?}");
        for (thread, name) in others {
            assert!(!cpus_of(thread).contains(&cpu), "{name} may run on CPU {cpu}");
        }
    }
}

#[test]
fn an_idle_worker_gives_up_its_cpu_again_and_again() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let pe = lone_pe(&sides[0], "");
    let (worker, _) = threads(&pe).into_iter().find(|(_, name)| name == "worker-0").unwrap();
    let sleeps = || -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/task/{worker}/status", pe.daemon.pid())).unwrap();
        status
            .lines()
            .find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"))
            .unwrap()
            .trim()
            .parse()
            .unwrap()
    };
    let before = sleeps();
    wait_until("the worker has slept 200 times", || sleeps() >= before + 200);
}

/// The core has one transmit queue, so the frames of one of the two circuits must change workers.
#[test]
fn frames_handed_between_two_workers_keep_their_order_and_numbers() {
    const FRAMES: u16 = 1000;
    let Some((cpus, lab)) = two_cpus().zip(Lab::new()) else { return };
    let sides = Side::both(&lab, 1700);
    let pes = Pair::start_pes(&sides, |side| {
        let (near, far, [first, second]) = (side.number, 3 - side.number, cpus);
        format!(
            r#"
            dataplane: {{ hugepages: off, lcores: [{first}, {second}] }}
            ports:
              - {{ name: core, interface: core0, mtu: 1700 }}
              - {{ name: a, link: frame-relay, lcore: {first}, udp: {{ local: "127.0.0.1:100",
                  remote: "127.0.0.1:200" }} }}
              - {{ name: b, link: frame-relay, lcore: {second}, udp: {{ local: "127.0.0.1:101",
                  remote: "127.0.0.1:201" }} }}
            tunnels: [{{ name: far, port: core, next_hop_mac: "02:00:00:00:00:0{far}" }}]
            pseudowires:
              - &a {{ name: a, type: fr-dlci, port: a, dlci: 102, tunnel: far, in_label: {near}00,
                  out_label: {far}00, sequencing: true }}
              - {{ <<: *a, name: b, port: b, in_label: {near}01, out_label: {far}01 }}"#
        )
    });
    let customers = |circuit| {
        let at = |side: &Side| {
            Customer::new(
                &side.namespace,
                &format!("127.0.0.1:20{circuit}"),
                &format!("127.0.0.1:10{circuit}"),
            )
        };
        sides.each_ref().map(at)
    };
    let circuits = [customers(0), customers(1)];
    let core = PacketSocket::open(&sides[1].namespace, "core0");
    let frame = |number: u16| fr_frame(102, &pattern(number.into(), 100));

    let mut numbers = [Vec::new(), Vec::new()];
    for burst in Vec::from_iter(1..=FRAMES).chunks(20) {
        burst.iter().for_each(|&number| circuits.iter().for_each(|[near, _]| near.send(&frame(number))));
        for ([_, far], &number) in burst.iter().flat_map(|number| circuits.iter().zip([number; 2])) {
            assert_eq!(far.receive(), frame(number));
            let packet = core.receive_where(|packet| packet[18] >> 4 == 0);
            let label = u32::from_be_bytes([0, packet[14], packet[15], packet[16]]) >> 4;
            numbers[label as usize - 200].push(u16::from_be_bytes([packet[20], packet[21]]));
        }
    }
    assert!(numbers.iter().all(|numbers| numbers.iter().copied().eq(1..=FRAMES)));
    for pe in &pes {
        pe.wait_metric("pwfwd_pw_packets_total", &[], 2 * u64::from(FRAMES));
    }
    let busy = pes[0].metrics().values("pwfwd_lcore_busy_seconds_total", &[]);
    assert!(busy.len() == 2 && busy.iter().all(|&seconds| seconds > 0.0), "{busy:?}");
}

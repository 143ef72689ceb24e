//! A small HTTP client and a parser of Prometheus text, with which tests read a PE's metrics.

use std::io::{self, Read, Write};

use super::Namespace;

pub(crate) struct Response {
    pub(crate) status: u16,
    /// The status line and the headers, in lower case.
    pub(crate) headers: String,
    pub(crate) body: Vec<u8>,
}

impl Response {
    pub(crate) fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }
}

/// Sends a GET request from the namespace `at`. It uses HTTP/1.0, so that the body is not chunked. Each of
/// `headers` is a whole header line.
pub(crate) fn http_get(at: &Namespace, address: &str, path: &str, headers: &[&str]) -> io::Result<Response> {
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    let (mut stream, mut all) = (at.connect(address)?, Vec::new());
    stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n{headers}\r\n").as_bytes())?;
    stream.read_to_end(&mut all)?;
    let end = all.windows(4).position(|four| four == b"\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    let headers = String::from_utf8_lossy(&all[..end]).to_lowercase();
    let status = headers.split(' ').nth(1).unwrap().parse().unwrap();
    Ok(Response { status, headers, body: all.split_off(end + 4) })
}

pub(crate) struct Metrics {
    pub(crate) text: String,
    samples: Vec<Sample>,
}

struct Sample {
    name: String,
    labels: Vec<(String, String)>,
    value: f64,
}

impl Metrics {
    pub(crate) fn parse(text: &str) -> Self {
        let samples = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(sample);
        Self { text: text.to_owned(), samples: samples.collect() }
    }

    /// Returns the value of each series of the metric `name` that has at least these labels.
    pub(crate) fn values(&self, name: &str, labels: &[(&str, &str)]) -> Vec<f64> {
        let has = |sample: &Sample, (key, value): &(&str, &str)| {
            sample.labels.iter().any(|label| label.0 == *key && label.1 == *value)
        };
        let named = self.samples.iter().filter(|sample| sample.name == name);
        named.filter(|sample| labels.iter().all(|label| has(sample, label))).map(|s| s.value).collect()
    }

    /// Returns the sum of the series that [`Self::values`] selects, or 0 if there is none.
    pub(crate) fn sum(&self, name: &str, labels: &[(&str, &str)]) -> u64 {
        self.values(name, labels).iter().sum::<f64>() as u64
    }

    /// Returns the frames that all pseudowires have forwarded in `direction`, which is `encap` or `decap`.
    pub(crate) fn forwarded(&self, direction: &str) -> u64 {
        self.sum("pwfwd_pw_packets_total", &[("direction", direction)])
    }

    /// Returns the drops for `reason` at all ports and pseudowires together.
    pub(crate) fn drops(&self, reason: &str) -> u64 {
        let labels = [("reason", reason)];
        self.sum("pwfwd_pw_drops_total", &labels) + self.sum("pwfwd_port_drops_total", &labels)
    }
}

fn sample(line: &str) -> Sample {
    let (series, value) = line.rsplit_once(' ').unwrap();
    let (name, mut rest) = series.split_once('{').unwrap_or((series, ""));
    let mut labels = Vec::new();
    while let Some((key, quoted)) = rest.split_once("=\"") {
        let (mut text, mut characters) = (String::new(), quoted.chars());
        loop {
            text.push(match characters.next().unwrap() {
                '"' => break,
                '\\' => characters.next().map(|escaped| if escaped == 'n' { '\n' } else { escaped }).unwrap(),
                plain => plain,
            });
        }
        labels.push((key.trim_start_matches(',').to_owned(), text));
        rest = characters.as_str();
    }
    Sample { name: name.to_owned(), labels, value: value.parse().unwrap() }
}

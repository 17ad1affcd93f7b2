//! The publishers of one topic, by the senders of its messages: two at once, or one after another.

use crate::model::event::Sender;

const MOST_SENDERS: usize = 8;
/// Two publishers are rivals once the sender has changed this often. A hand-over changes it once or twice.
const RIVAL_CHANGES: u32 = 4;
/// Restarts further apart are not one trouble.
const RESTARTS_APART_S: f64 = 60.0;
/// A start before scrutineer listened counts as a restart only if another follows this soon.
const UNSEEN_RESTART_S: f64 = 15.0;
/// A node has recovered once it has lived twice as long as between its restarts, and at least this long.
const RECOVERED_S: f64 = 10.0;

struct Speaker {
    id: u64,
    first_s: f64,
    last_s: f64,
    /// When it began to publish, by its count of messages or by its age.
    born_s: Option<f64>,
    /// How often it has taken over from another.
    turns: u32,
}

/// In the order in which they were first heard.
pub struct Turns {
    rate_hz: f64,
    /// A publisher that is silent for longer has ended.
    timeout_s: f64,
    speakers: Vec<Speaker>,
    current: Option<u64>,
}

impl Turns {
    pub fn new(rate_hz: f64, timeout_s: f64) -> Self {
        Self { rate_hz, timeout_s, speakers: Vec::new(), current: None }
    }

    pub fn hear(&mut self, at_s: f64, sender: Sender) {
        let has_changed = self.current.replace(sender.id) != Some(sender.id);
        if let Some(speaker) = self.speakers.iter_mut().rfind(|speaker| speaker.id == sender.id) {
            (speaker.last_s, speaker.turns) = (at_s, speaker.turns.saturating_add(has_changed.into()));
            return;
        }
        if self.speakers.len() == MOST_SENDERS {
            let least_recent = self.speakers.iter().map(|speaker| speaker.last_s).fold(at_s, f64::min);
            self.speakers.retain(|speaker| speaker.last_s > least_recent);
        }
        let counted_s = sender.sequence.map(|count| count as f64 / self.rate_hz);
        let born_s = counted_s.or(sender.age_ms.map(|age_ms| age_ms as f64 / 1e3)).map(|age_s| at_s - age_s);
        self.speakers.push(Speaker { id: sender.id, first_s: at_s, last_s: at_s, born_s, turns: 1 });
    }

    pub fn forget(&mut self) {
        (self.speakers, self.current) = (Vec::new(), None);
    }

    /// When the newest publisher began, if the middleware tells.
    pub fn born_s(&self) -> Option<f64> {
        self.speakers.last()?.born_s
    }

    /// Two publishers that are both sending now.
    pub fn rivals(&self, now_s: f64) -> Option<[u64; 2]> {
        // A slow intruder is heard seldom, so it stays a rival for a few of its own intervals.
        let is_sending = |speaker: &&Speaker| {
            let interval_s = (speaker.last_s - speaker.first_s) / f64::from(speaker.turns.max(2) - 1);
            now_s - speaker.last_s <= self.timeout_s.max(2.5 * interval_s.min(2.0))
        };
        let mut sending = self.speakers.iter().filter(is_sending);
        let (older, newer) = (sending.next()?, sending.next_back()?);
        (2 * newer.turns > RIVAL_CHANGES && older.last_s > newer.first_s).then_some([older.id, newer.id])
    }

    /// Those that ended before another began.
    fn successions(&self) -> impl Iterator<Item = (&Speaker, &Speaker)> {
        self.speakers
            .windows(2)
            .map(|pair| (&pair[0], &pair[1]))
            .filter(|(old, new)| old.last_s <= new.first_s && new.last_s - old.last_s > self.timeout_s)
    }

    /// The publishers that have been replaced, and the one that speaks now.
    pub fn replaced(&self) -> (impl Iterator<Item = u64>, Option<u64>) {
        (self.successions().map(|(old, _)| old.id), self.current)
    }

    /// How often and in what time it has been restarted, for as long as it has not recovered.
    /// `is_late` says whether a publisher that was born then is younger than the rest of the launch.
    pub fn restarts(&self, now_s: f64, is_late: impl Fn(f64) -> bool) -> Option<(usize, f64)> {
        let (first, second) = self.successions().next()?;
        let unseen_s =
            first.born_s.filter(|&born_s| is_late(born_s) && second.first_s - born_s < UNSEEN_RESTART_S);
        let times_s: Vec<f64> =
            unseen_s.into_iter().chain(self.successions().map(|(_, new)| new.first_s)).collect();
        let recent = times_s.chunk_by(|a, b| b - a <= RESTARTS_APART_S).next_back()?;
        let &[.., before_s, last_s] = recent else { return None };
        (now_s - last_s < RECOVERED_S.max(2.0 * (last_s - before_s)))
            .then(|| (recent.len(), last_s - recent[0]))
    }
}

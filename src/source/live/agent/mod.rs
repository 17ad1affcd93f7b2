//! Keeps `scrutineer-ros` running, and keeps its subscriptions and publishers across its restarts.

mod hearing;
mod launch;
mod session;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use scrutineer_protocol::{self as protocol, Request};
use tokio::sync::mpsc;
use tokio::time::sleep;

use self::launch::Launcher;
use super::Options;
use super::containers::ComingUp;
use super::feed::Feed;
use super::tasks::Tasks;
use crate::profile::Profile;
use crate::source::observation::Agent;
use crate::source::{Action, Observation, Publication};

const RESTART_PAUSE: Duration = Duration::from_millis(500);
/// Installing the agent takes somebody minutes.
const UNUSABLE_PAUSE: Duration = Duration::from_secs(3);
/// The agent gives up its farewell after 3 s.
const FAREWELL_TIME: Duration = Duration::from_millis(3500);
/// An agent that starts later than this after the last renewal gets no farewell: others may be driving by then.
const FAREWELL_SHELF_LIFE: Duration = Duration::from_secs(5);
/// Some seconds of requests. The agent's thread never stops taking them for long.
const QUEUE_LENGTH: usize = 1024;

pub struct AgentHandle {
    requests: mpsc::Sender<Request>,
    feed: Feed,
    farewell_is_armed: bool,
}

impl AgentHandle {
    pub fn act(&mut self, action: Action) {
        let wire = |Publication { topic, type_name, cdr }| protocol::Publication { topic, type_name, cdr };
        let request = match action {
            Action::Advertise { topic, type_name } => Request::Advertise { topic, type_name },
            Action::Publish(publication) => Request::Publish(wire(publication)),
            Action::Farewell(publication) => {
                self.farewell_is_armed = publication.is_some();
                Request::Farewell(publication.map(wire))
            }
            Action::SendFrame(_) | Action::Run { .. } | Action::RestartContainer { .. } => return,
        };
        if self.requests.try_send(request).is_err() {
            self.feed.observe(Observation::Dropped { source: "publications".into(), count: 1 });
        }
    }

    /// Has the agent's stdin closed. Returns how long its exit is worth waiting for.
    pub fn close(self) -> Duration {
        if self.farewell_is_armed { FAREWELL_TIME } else { Duration::ZERO }
    }
}

/// What every new agent must be told, and the requests that add to it.
struct Orders {
    requests: mpsc::Receiver<Request>,
    standing: Vec<Request>,
    farewell: Option<(Request, Instant)>,
}

impl Orders {
    /// `None` when the run is over.
    async fn next(&mut self) -> Option<Request> {
        let request = self.requests.recv().await?;
        match &request {
            Request::Advertise { .. } if !self.standing.contains(&request) => {
                self.standing.push(request.clone())
            }
            Request::Farewell(armed) => {
                self.farewell = armed.is_some().then(|| (request.clone(), Instant::now()))
            }
            _ => {}
        }
        Some(request)
    }

    /// Waits for something while there is no agent. Messages are not kept for later: a stale command is a hazard.
    async fn during<T>(&mut self, waiting: impl Future<Output = T>) -> Option<T> {
        let mut waiting = std::pin::pin!(waiting);
        loop {
            tokio::select! {
                output = &mut waiting => return Some(output),
                request = self.next() => drop(request?),
            }
        }
    }

    fn for_new_agent(&self) -> impl Iterator<Item = &Request> {
        let farewell = self.farewell.iter().filter(|(_, renewed)| renewed.elapsed() < FAREWELL_SHELF_LIFE);
        self.standing.iter().chain(farewell.map(|(request, _)| request))
    }
}

pub fn start(
    profile: &Profile,
    options: &Options,
    mut coming_up: ComingUp,
    feed: &Feed,
    tasks: &Tasks,
) -> Result<AgentHandle> {
    let (sender, requests) = mpsc::channel(QUEUE_LENGTH);
    let types = expected_types(profile);
    let subscribe = |topic: &str| Request::Subscribe {
        topic: topic.into(),
        type_name: types.get(topic).map(|&name| name.into()),
    };
    let mut standing: Vec<_> = profile.subscriptions().into_iter().map(subscribe).collect();
    standing.extend(options.subscribe_all.then_some(Request::SubscribeAll));
    let mut orders = Orders { requests, standing, farewell: None };
    let launcher = Launcher::new(profile.ros.clone().unwrap_or_default(), options.ros_local);
    let events = feed.clone();
    tasks.spawn_to_end("agent", async move || {
        let is_up = |pending: &std::collections::BTreeSet<String>| {
            launcher.container().is_none_or(|name| !pending.contains(name))
        };
        if orders.during(coming_up.wait_for(is_up)).await.is_none() {
            return;
        }
        while let Some(ending) = session::run(&launcher, &mut orders, &events).await {
            let pause = if matches!(ending, Agent::Unusable { .. }) { UNUSABLE_PAUSE } else { RESTART_PAUSE };
            events.observe(Observation::Agent(ending));
            if orders.during(sleep(pause)).await.is_none() {
                return;
            }
        }
    })?;
    Ok(AgentHandle { requests: sender, feed: feed.clone(), farewell_is_armed: false })
}

/// With its type, a topic can be subscribed to before discovery has found it.
fn expected_types(profile: &Profile) -> BTreeMap<&str, &str> {
    let localization = &profile.localization;
    let by_role = [
        (Some("/tf"), "tf2_msgs/msg/TFMessage"),
        (Some("/tf_static"), "tf2_msgs/msg/TFMessage"),
        (Some("/diagnostics"), "diagnostic_msgs/msg/DiagnosticArray"),
        (profile.imu.as_ref().map(|imu| &*imu.topic), "sensor_msgs/msg/Imu"),
        (profile.lidar.as_ref().map(|lidar| &*lidar.topic), "sensor_msgs/msg/LaserScan"),
        (localization.odometry.as_deref(), "nav_msgs/msg/Odometry"),
        (localization.plan.as_deref(), "nav_msgs/msg/Path"),
    ];
    let by_role = by_role.into_iter().filter_map(|(topic, type_name)| Some((topic?, type_name)));
    let declared =
        profile.topics().iter().filter_map(|topic| Some((&*topic.name, topic.type_name.as_deref()?)));
    by_role.chain(declared).collect()
}

//! rosbag2's metadata.yaml, in the version that Humble writes and later releases read.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::json;

use crate::source::recording::layout::QOS_KEY;

/// Reliable and transient-local, without deadlines.
pub const LATCHED_QOS: &str = "\
- history: 1
  depth: 1
  reliability: 1
  durability: 1
  deadline: {sec: 9223372036, nsec: 854775807}
  lifespan: {sec: 9223372036, nsec: 854775807}
  liveliness: 1
  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
  avoid_ros_namespace_conventions: false";

/// Strings are quoted as JSON, which is valid YAML.
pub fn yaml(file: &Path, summary: &mcap::Summary) -> String {
    let statistics = summary.stats.clone().unwrap_or_default();
    let (start, count) = (statistics.message_start_time, statistics.message_count);
    let duration = statistics.message_end_time.saturating_sub(start);
    let name = json!(file.file_name().unwrap_or_default().to_string_lossy());
    let mut topics = String::new();
    for (id, channel) in summary.channels.iter().collect::<BTreeMap<_, _>>() {
        topics += &format!(
            "
    - topic_metadata:
        name: {}
        type: {}
        serialization_format: cdr
        offered_qos_profiles: {}
      message_count: {}",
            json!(channel.topic),
            json!(channel.schema.as_ref().map_or("", |schema| &schema.name)),
            json!(channel.metadata.get(QOS_KEY).map_or("", String::as_str)),
            statistics.channel_message_counts.get(id).unwrap_or(&0),
        );
    }
    let topics = if topics.is_empty() { " []" } else { &topics };
    format!(
        "\
rosbag2_bagfile_information:
  version: 5
  storage_identifier: mcap
  duration:
    nanoseconds: {duration}
  starting_time:
    nanoseconds_since_epoch: {start}
  message_count: {count}
  topics_with_message_count:{topics}
  compression_format: \"\"
  compression_mode: \"\"
  relative_file_paths:
    - {name}
  files:
    - path: {name}
      starting_time:
        nanoseconds_since_epoch: {start}
      duration:
        nanoseconds: {duration}
      message_count: {count}
"
    )
}

// The pager's part in opening a store: replaying the log, and checking the result before any of it is
// written.
#include <vector>

#include "core/pager.h"

namespace isoplane {

StoreHeader Pager::HeaderOf(ConstBytes data) {
  if (data.size() < kPageBytes) ReportDamage("the data file has been cut short");
  const auto header = Load<StoreHeader>(data);
  if (header.magic != kStoreMagic) ReportDamage("the data file does not start as a store's does");
  if (header.version != kStoreVersion) {
    throw StoreError("UNKNOWN_VERSION", "its format is " + std::to_string(header.version) +
                                            ", and this release reads " + std::to_string(kStoreVersion));
  }
  if (header.checksum != ChecksumOf(header)) ReportDamage("the header fails its checksum");
  if (data.size() != std::size_t{header.data_pages} * kPageBytes)
    ReportDamage("the data file has changed its length");
  return header;
}

Pager::Pager(Bytes data, Bytes log, NvmCounters* counters)
    : data_(data), log_(log), counters_(counters), header_(HeaderOf(data)) {
  if (log.size() != std::size_t{header_.log_pages} * kPageBytes)
    ReportDamage("the log has changed its length");
  const Bytes replayed = Recover();
  Verify();
  CheckNoLaterRecord();
  // After a failed sync the kernel calls pages clean that the disk never got. This has them written again.
  for (std::size_t at = 0; at < replayed.size(); at += kPageBytes) {
    volatile std::byte* byte = &replayed[at];
    *byte = replayed[at];
  }
  Keep();
}

std::optional<ConstBytes> Pager::RecordAt(ConstBytes rest) const {
  if (rest.size() < sizeof(LogHeader)) return std::nullopt;
  const auto header = Load<LogHeader>(rest);
  if (header.bytes < sizeof header || header.bytes > rest.size()) return std::nullopt;
  const ConstBytes record = rest.first(header.bytes);
  return header.checksum == ChecksumOfRecord(record) ? std::optional(record) : std::nullopt;
}

void Pager::StageRecord(ConstBytes record) {
  ForEachEntry(record, header_.data_pages, [&](LogEntry entry, ConstBytes lines) {
    Scatter(entry.lines, lines, Stage(entry.page, entry.lines));
  });
}

Bytes Pager::Recover() {
  std::vector<ConstBytes> records;
  std::uint64_t last = 0;
  std::size_t end = 0;
  while (const auto record = RecordAt(log_.subspan(end))) {
    const std::uint64_t sequence = Load<LogHeader>(*record).sequence;
    if (!records.empty() && sequence != last + 1) break;
    records.push_back(*record);
    last = sequence;
    end += PaddedBytes(*record);
  }
  // Data that is ahead of the log was made durable before the log was written over. What is left of the
  // old log would only take it back.
  const StoreState stored = committed();
  if (stored.checksum == ChecksumOf(stored) && stored.sequence > last) return {};
  for (const ConstBytes record : records) StageRecord(record);
  if (!records.empty()) last_record_ = records.back();
  return log_.first(end);
}

// A record is written only once those before it are safe, so a crash can tear none but the last. One that
// lies beyond a break is a commit that replay would lose in silence.
void Pager::CheckNoLaterRecord() const {
  // Bytes that happen to look like a header cost a checksum each, so only the near future is believed.
  constexpr std::uint64_t kHorizon = 1 << 20;
  std::size_t checks_left = 64;
  for (std::size_t at = 0; at < log_.size() && checks_left > 0; at += kLineBytes) {
    const auto header = Load<LogHeader>(log_.subspan(at));
    if (header.sequence - staged_.sequence - 1 >= kHorizon || header.bytes < kLineBytes) continue;
    if (RecordAt(log_.subspan(at)))
      ReportDamage("the log is broken before commit " + std::to_string(header.sequence));
    checks_left--;
  }
}

void Pager::Verify() {
  staged_ = Load<StoreState>(Latest(0).subspan(kStateOffset));
  const PageNumber first = FirstTreePage(header_.data_pages);
  if (staged_.checksum != ChecksumOf(staged_) || staged_.end_page < first ||
      staged_.end_page > header_.data_pages) {
    ReportDamage("the record of the last commit fails its checksum");
  }
  const auto past = Load<PastRuns>(Latest(0).subspan(kPastRunsOffset));
  if (staged_.lineage != 0 && past.checksum != ChecksumOf(past))
    ReportDamage("the list of past runs fails its checksum");
  std::uint64_t total = 0;
  for (PageNumber page = first; page < staged_.end_page; page++) {
    const std::size_t place = kPageBytes + std::size_t{page} * sizeof total;
    const std::uint64_t sum = SumOf(Latest(page), std::uint64_t{page} * kPageBytes);
    if (sum != Load<std::uint64_t>(Latest(place / kPageBytes).subspan(place % kPageBytes))) {
      ReportDamage("page " + std::to_string(page) + " of the data file fails its checksum");
    }
    total += sum;
  }
  if (total != staged_.total_sum) ReportDamage("the pages are not all from the same commit");
}

}  // namespace isoplane

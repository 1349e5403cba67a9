openapi: 3.0.3
info:
  title: Tallystick
  version: "1"
  description: >-
    An audit log that outsiders can verify. Request bodies are read as JSON whatever their
    Content-Type, and may be gzipped. An unknown query parameter is a 400. Answers may gain
    fields. x-access names the scope that an operation needs; the owner's token has them all.
  license: {name: Apache-2.0, url: "https://www.apache.org/licenses/LICENSE-2.0"}
security: [{bearer: []}]
paths:
  /v1/logs/{log}/entries:
    parameters: [&log {$ref: "#/components/parameters/log"}]
    post:
      operationId: appendEvent
      summary: Append one event. The answer comes when it is on disk, in the tree and signed for.
      x-access: append
      parameters:
        - &idempotency {name: Idempotency-Key, in: header, description: Makes the request safe to repeat for 7 days., schema: {type: string, maxLength: 255}}
        - &awaitQuorum {name: witnessed, in: query, description: "Answer only once a quorum of witnesses has cosigned. After a 503 logged_not_witnessed, the events are logged.", schema: {type: boolean}}
        - &wait {name: wait, in: query, description: "The time limit of witnessed=true, such as 500ms; at most 30s.", schema: {type: string, default: 10s}}
      requestBody: {required: true, content: {application/json: {schema: &object {type: object, additionalProperties: true}}}}
      responses:
        "201": {description: Appended., content: &appended {application/json: {schema: {$ref: "#/components/schemas/Appended"}}}}
        "200": {description: The log held the event already., content: *appended}
        default: &problem {$ref: "#/components/responses/Problem"}
    get:
      operationId: listEntries
      summary: Search the entries. By default it lists events, newest first.
      x-access: read
      parameters:
        - &limit {$ref: "#/components/parameters/limit"}
        - &cursor {$ref: "#/components/parameters/cursor"}
        - &f_id {$ref: "#/components/parameters/id"}
        - &f_type {$ref: "#/components/parameters/type"}
        - &f_actor {$ref: "#/components/parameters/actor"}
        - &f_resource {$ref: "#/components/parameters/resource"}
        - &f_outcome {$ref: "#/components/parameters/outcome"}
        - &f_reason {$ref: "#/components/parameters/reason"}
        - &f_run {$ref: "#/components/parameters/run"}
        - &f_findings {$ref: "#/components/parameters/findings"}
        - &f_time {$ref: "#/components/parameters/time"}
        - &f_duration_ms {$ref: "#/components/parameters/duration_ms"}
        - &f_risk {$ref: "#/components/parameters/risk"}
        - &f_amount {$ref: "#/components/parameters/amount"}
        - &f_since {$ref: "#/components/parameters/since"}
        - &f_until {$ref: "#/components/parameters/until"}
        - &f_where {$ref: "#/components/parameters/where"}
        - &f_q {$ref: "#/components/parameters/q"}
        - &f_writer {$ref: "#/components/parameters/writer"}
        - &f_kind {$ref: "#/components/parameters/kind"}
        - &f_from_index {$ref: "#/components/parameters/from_index"}
        - &f_to_index {$ref: "#/components/parameters/to_index"}
        - &sort {name: sort, in: query, schema: {type: string, enum: [index, time, duration_ms, type, risk, amount]}}
        - &order {name: order, in: query, schema: {type: string, enum: [asc, desc]}}
        - &fields {name: fields, in: query, description: "Roles and paths to give in place of the event, with commas.", schema: &strings {type: array, items: {type: string}}}
      responses:
        "200":
          description: A page.
          content: &entries {application/json: {schema: {type: object, required: &paged [items, next_cursor], properties: {items: {type: array, items: &entry {$ref: "#/components/schemas/Entry"}}, next_cursor: &next {type: string, nullable: true}}}}}
        default: *problem
  /v1/logs/{log}/batch:
    parameters: [*log]
    post:
      operationId: appendBatch
      summary: Append JSON Lines or an array of events, all or none.
      x-access: append
      parameters:
        - *idempotency
        - *awaitQuorum
        - *wait
        - {name: receipts, in: query, description: Add each event's receipt., schema: &boolean {type: boolean}}
        - {name: keyed, in: query, description: "Each line is a retry key and an event: \"key\" {...}", schema: *boolean}
      requestBody: {required: true, content: {application/x-ndjson: {schema: &string {type: string}}, application/json: {schema: {type: array, items: *object}}}}
      responses:
        "201": {description: At least one event was new., content: &batch {application/json: {schema: {$ref: "#/components/schemas/Batch"}}}}
        "200": {description: The log held them all already., content: *batch}
        default: *problem
  /v1/logs/{log}/intake/lines:
    parameters: [*log]
    post:
      operationId: intakeLines
      summary: Take JSON Lines from a log shipper. An event that would be refused is kept as text.
      x-access: append
      requestBody: {required: true, content: {application/x-ndjson: {schema: *string}}}
      responses:
        "200": &shipped {description: Every event is in the log., content: {application/json: {schema: {type: object, required: [appended, duplicates, wrapped], properties: {appended: {type: integer}, duplicates: {type: integer}, wrapped: {type: integer}}}}}}
        default: *problem
  /v1/logs/{log}/intake/kubernetes:
    parameters: [*log]
    post:
      operationId: intakeKubernetes
      summary: Take an EventList from Kubernetes' audit webhook, one entry for each item.
      x-access: append
      parameters: [{name: timeout, in: query, description: Sent by Kubernetes; ignored., schema: *string}]
      requestBody: {required: true, content: {application/json: {schema: *object}}}
      responses:
        "200": *shipped
        default: *problem
  /v1/logs/{log}/checkpoint:
    parameters: [*log]
    get:
      operationId: getCheckpoint
      summary: The signed checkpoint.
      x-access: public
      security: &optional [{}, {bearer: []}]
      parameters: [&witnessed {name: witnessed, in: query, description: Give only evidence that a quorum of witnesses has cosigned., schema: *boolean}]
      responses:
        "200": {description: A c2sp.org/tlog-checkpoint., content: &text {text/plain: {schema: *string}}}
        default: *problem
  /v1/logs/{log}/tile/{tile}:
    parameters: [*log, {name: tile, in: path, required: true, description: "As in c2sp.org/tlog-tiles, with its slashes: 0/x001/234.p/5 or entries/000.", schema: *string}]
    get:
      operationId: getTile
      summary: A tile of hashes, or a bundle of leaves.
      x-access: public
      security: *optional
      responses:
        "200": {description: The tile., content: {application/octet-stream: {schema: &binary {type: string, format: binary}}}}
        default: *problem
  /v1/logs/{log}/trust:
    parameters: [*log]
    get:
      operationId: getTrust
      summary: The trust file.
      x-access: public
      security: *optional
      parameters: [{name: from, in: query, description: The number of the first seal to give., schema: &count {type: integer, format: int64, minimum: 0}}]
      responses:
        "200": {description: Signed seals; empty if there are none from that number on., content: *text}
        default: *problem
  /v1/logs/{log}/roots:
    parameters: [*log]
    get:
      operationId: listRoots
      summary: The daily roots, newest first.
      x-access: public
      security: *optional
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: &root {$ref: "#/components/schemas/Root"}}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/roots/{date}:
    parameters: [*log, {name: date, in: path, required: true, schema: &date {type: string, format: date}}]
    get:
      operationId: getRoot
      summary: One day's root.
      x-access: public
      security: *optional
      responses:
        "200": {description: The root., content: {application/json: {schema: *root}}}
        default: *problem
  /v1/logs/{log}/seals/{number}/timestamp:
    parameters: [*log, {name: number, in: path, required: true, description: "The seal's number, from 0.", schema: *count}]
    get:
      operationId: getTimestamp
      summary: The RFC 3161 timestamp of a seal's text, if the server was started with --tsa.
      x-access: public
      security: *optional
      responses:
        "200": {description: A TimeStampResp in DER., content: {application/timestamp-reply: {schema: {type: string, format: binary}}}}
        default: *problem
  /v1/logs/{log}/seals/{number}/checkpoint:
    parameters: [*log, {name: number, in: path, required: true, description: "The seal's number, from 1.", schema: *count}]
    get:
      operationId: getSealCheckpoint
      summary: The checkpoint at a seal's size, with the cosignatures that it has so far.
      x-access: public
      security: *optional
      responses:
        "200": {description: A signed note., content: *text}
        default: *problem
  /v1/logs/{log}/keys:
    parameters: [*log]
    get:
      operationId: listKeys
      summary: The log key, and the day keys, newest first.
      x-access: public
      security: *optional
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: [log_key, items, next_cursor], properties: {log_key: *string, items: {type: array, items: {$ref: "#/components/schemas/Key"}}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/inclusion/{index}:
    parameters: [*log, &index {name: index, in: path, required: true, schema: *count}]
    get:
      operationId: getInclusion
      summary: A receipt without the body; with size or date, the leaf and its proof under that root.
      x-access: public
      security: *optional
      parameters: [{name: size, in: query, schema: *count}, {name: date, in: query, schema: *date}, *witnessed]
      responses:
        "200":
          description: The proof.
          content:
            text/plain: {schema: *string}
            application/json: {schema: {type: object, required: [index, size, root, leaf, hash, proof], properties: {index: *count, size: *count, root: &base64 {type: string, format: byte}, leaf: *base64, hash: *base64, proof: &proof {type: array, items: *base64}, period_proof: {type: array, items: *base64, description: "If the entry's period closed before this size, the consistency proof from that seal."}, checkpoint: &newest {type: string, description: "The signed checkpoint, if the proof leads to the newest one."}}}}
        default: *problem
  /v1/logs/{log}/consistency:
    parameters: [*log]
    get:
      operationId: getConsistency
      summary: The proof that one tree extends another.
      x-access: public
      security: *optional
      parameters:
        - {name: from, in: query, required: true, description: A size or a date., schema: *string}
        - {name: to, in: query, description: A size or a date; by default the current size., schema: *string}
      responses:
        "200": {description: The proof., content: {application/json: {schema: {type: object, required: [from, to, proof], properties: {from: *count, to: *count, proof: *proof, checkpoint: *newest}}}}}
        default: *problem
  /v1/logs/{log}/verify-root:
    parameters: [*log]
    post:
      operationId: verifyRoot
      summary: The server's word on whether a kept seal or checkpoint belongs to this history.
      x-access: public
      security: *optional
      requestBody: {required: true, content: {text/plain: {schema: *string}, application/json: {schema: {type: object, properties: {seal: *string, checkpoint: *string}}}}}
      responses:
        "200": {description: The verdict., content: {application/json: {schema: {type: object, required: [valid, kind, detail, size, root], properties: {valid: *boolean, kind: {type: string, enum: [seal, checkpoint]}, detail: *string, size: *count, root: *base64, unchecked: {type: array, items: *string, description: Fields of the JSON that say nothing of a root.}}}}}}
        default: *problem
  /v1/logs/{log}/witnesses:
    parameters: [*log]
    get:
      operationId: listWitnesses
      summary: How each witness of the server's policy stands with the log. Only the owner sees last_error.
      x-access: public
      security: *optional
      responses:
        "200": {description: All of them., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: {$ref: "#/components/schemas/Witness"}}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/entries/{index}:
    parameters: [*log, *index]
    get:
      operationId: getEntry
      summary: One entry, of any kind.
      x-access: read
      responses:
        "200": {description: The entry., content: {application/json: {schema: *entry}}}
        default: *problem
  /v1/logs/{log}/entries/{index}/receipt:
    parameters: [*log, *index]
    get:
      operationId: getReceipt
      summary: An entry's receipt.
      x-access: read
      parameters: [*witnessed]
      responses:
        "200": {description: A c2sp.org/tlog-proof., content: *text}
        default: *problem
  /v1/logs/{log}/entries/{index}/explain:
    parameters: [*log, *index]
    get:
      operationId: explainEntry
      summary: An entry's decision, what decided its run, and its proof status.
      x-access: read
      responses:
        "200": {description: The explanation., content: {application/json: {schema: {$ref: "#/components/schemas/Explanation"}}}}
        default: *problem
  /v1/logs/{log}/stats:
    parameters: [*log]
    get:
      operationId: getStats
      summary: Metrics by group. limit is 5,000 by default.
      x-access: read
      parameters: [*f_id, *f_type, *f_actor, *f_resource, *f_outcome, *f_reason, *f_run, *f_findings, *f_time, *f_duration_ms, *f_risk, *f_amount, *f_since, *f_until, *f_where, *f_q, *f_writer, *f_kind, *f_from_index, *f_to_index, {name: group_by, in: query, schema: *strings}, {name: metrics, in: query, schema: *strings}, {name: sort, in: query, description: A word of group_by or metrics., schema: *string}, *order, *limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {$ref: "#/components/schemas/Table"}}}}
        default: *problem
  /v1/logs/{log}/reports:
    parameters: [*log]
    get:
      operationId: listReports
      summary: The reports, with the query that each stands for.
      x-access: read
      responses:
        "200": {description: All of them., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: {$ref: "#/components/schemas/Report"}}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/reports/{name}:
    parameters: [*log, &name {name: name, in: path, required: true, schema: *string}]
    get:
      operationId: getReport
      summary: One report. limit is 5,000 by default, and 100 for a report of entries.
      x-access: read
      parameters: [*f_id, *f_type, *f_actor, *f_resource, *f_outcome, *f_reason, *f_run, *f_findings, *f_time, *f_duration_ms, *f_risk, *f_amount, *f_since, *f_until, *f_where, *f_q, *f_writer, *f_kind, *f_from_index, *f_to_index, {name: interval, in: query, schema: {type: string, enum: [hour, day, month]}}, *limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {$ref: "#/components/schemas/Table"}}}}
        default: *problem
  /v1/logs/{log}/runs:
    parameters: [*log]
    get:
      operationId: listRuns
      summary: Runs with a step that matches, newest first. outcome is the run's final one.
      x-access: read
      parameters: [*f_id, *f_type, *f_actor, *f_resource, *f_outcome, *f_reason, *f_run, *f_findings, *f_time, *f_duration_ms, *f_risk, *f_amount, *f_since, *f_until, *f_where, *f_q, *f_writer, *f_kind, *f_from_index, *f_to_index, {name: status, in: query, schema: {type: string, enum: [open, closed]}}, *limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: {$ref: "#/components/schemas/Run"}}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/runs/{run}:
    parameters: [*log, {name: run, in: path, required: true, schema: *string}]
    get:
      operationId: getRun
      summary: A run, with its steps in order.
      x-access: read
      parameters: [*fields, *limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {$ref: "#/components/schemas/Steps"}}}}
        default: *problem
  /v1/logs/{log}/tail:
    parameters: [*log]
    get:
      operationId: tail
      summary: Matching entries as server-sent events; from now, unless since, from or Last-Event-ID is given.
      x-access: read
      parameters: [*f_id, *f_type, *f_actor, *f_resource, *f_outcome, *f_reason, *f_run, *f_findings, *f_time, *f_duration_ms, *f_risk, *f_amount, *f_since, *f_until, *f_where, *f_q, *f_writer, *f_kind, *f_from_index, *f_to_index, *fields, {name: Last-Event-ID, in: header, schema: *count}]
      responses:
        "200": {description: Each event's id is an index and its data an entry., content: {text/event-stream: {schema: *string}}}
        default: *problem
  /v1/logs/{log}/export:
    parameters: [*log]
    get:
      operationId: getExport
      summary: Every matching entry, oldest first, as one file. The export is itself logged.
      description: An error after the first byte breaks the connection. docs/exports.md has the formats.
      x-access: read
      parameters: [*f_id, *f_type, *f_actor, *f_resource, *f_outcome, *f_reason, *f_run, *f_findings, *f_time, *f_duration_ms, *f_risk, *f_amount, *f_since, *f_until, *f_where, *f_q, *f_writer, *f_kind, *f_from_index, *f_to_index,
        {name: format, in: query, schema: {type: string, enum: [jsonl, json, csv, parquet, bundle, pdf], default: jsonl}},
        {name: logged_since, in: query, description: The first date on which the entries were logged., schema: {type: string, format: date}},
        {name: logged_until, in: query, description: The last such date., schema: {type: string, format: date}},
        {name: checksum, in: query, description: "Follow the file with 88 bytes that hold its SHA-256, and send both as application/octet-stream.", schema: {type: boolean}}]
      responses:
        "200":
          description: The file.
          headers: &check_header
            Tallystick-Check:
              description: With a PDF report, how the server's check of its own storage ended. The word empty means that there was no entry to check.
              schema: {type: string, enum: [passed, failed, empty]}
          content:
            application/jsonl: {schema: *string}
            application/json: {schema: {type: array, items: {type: object}}}
            text/csv: {schema: *string}
            application/vnd.apache.parquet: {schema: {type: string, format: binary}}
            application/zip: {schema: {type: string, format: binary}}
            application/pdf: {schema: {type: string, format: binary}}
            application/octet-stream: {schema: {type: string, format: binary}}
        default: *problem
  /v1/entries:
    get:
      operationId: listAllEntries
      summary: Search several logs, or all. The default sort is time.
      x-access: owner
      parameters: [*f_id, *f_type, *f_actor, *f_resource, *f_outcome, *f_reason, *f_run, *f_findings, *f_time, *f_duration_ms, *f_risk, *f_amount, *f_since, *f_until, *f_where, *f_q, *f_writer, *f_kind, *f_from_index, *f_to_index, {name: log, in: query, schema: *strings}, *sort, *order, *fields, *limit, *cursor]
      responses:
        "200": {description: A page., content: *entries}
        default: *problem
  /v1/logs/{log}/verify:
    parameters: [*log]
    get:
      operationId: verifyRange
      summary: Rehash a range of entries as they are stored.
      x-access: read
      parameters:
        - &from {name: from, in: query, description: The first index., schema: *count}
        - &to {name: to, in: query, description: The index after the last., schema: *count}
        - {name: since, in: query, description: The first date on which the entries were logged., schema: *date}
        - {name: until, in: query, description: The last such date., schema: *date}
      responses:
        "200": {description: The findings., content: &checked {application/json: {schema: {$ref: "#/components/schemas/Check"}}}}
        default: *problem
  /v1/logs/{log}/entries/{index}/verify:
    parameters: [*log, *index]
    get:
      operationId: verifyEntry
      summary: Rehash one entry as it is stored.
      x-access: read
      responses: {"200": {description: The findings., content: *checked}, default: *problem}
  /v1/logs/{log}/contents:
    parameters: [*log]
    get:
      operationId: getContents
      summary: What the leaves of up to 65,536 entries commit to.
      description: >-
        For each entry, a big-endian uint32 length, then salt, writer and body. A length of 0 is followed
        by the big-endian uint64 index of the control entry that accounts for the absent body.
      x-access: read
      parameters: [*from, *to]
      responses: {"200": {description: The contents., content: &octets {application/octet-stream: {schema: *binary}}}, default: *problem}
  /v1/logs/{log}/status:
    parameters: [*log]
    get:
      operationId: getStatus
      summary: Whether the log signs, and how far its seals and its scrub have come.
      x-access: read
      responses: {"200": {description: The status., content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}, default: *problem}
  /v1/logs/{log}/resume:
    parameters: [*log]
    post:
      operationId: resumeLog
      summary: Let a halted log sign again, if all of it passes its check and it is current.
      x-access: owner
      responses: {"204": {description: It signs.}, default: *problem}
  /v1/backup:
    post:
      operationId: sendBackup
      summary: The whole store as of one instant, for tally backup. The stream's format is private.
      x-access: owner
      responses: {"200": {description: The stream., content: *octets}, default: *problem}
  /v1/logs/{log}/settings:
    parameters: [*log]
    get:
      operationId: getSettings
      summary: The log's settings.
      x-access: read
      responses:
        "200": {description: The settings., content: &settings {application/json: {schema: {$ref: "#/components/schemas/Settings"}}}}
        default: *problem
    patch:
      operationId: patchSettings
      summary: Change the settings that are named.
      x-access: admin
      requestBody: {required: true, content: *settings}
      responses:
        "200": {description: All the settings., content: *settings}
        default: *problem
  /v1/logs/{log}/keys/rotate:
    parameters: [*log]
    post:
      operationId: rotateKeys
      summary: Seal now and change the day key, and on request the log key.
      x-access: admin
      requestBody: {content: {application/json: {schema: {type: object, properties: {log_key: *boolean, overlap_days: {type: integer, minimum: 0, maximum: 365, default: 7}}}}}}
      responses:
        "200":
          description: The seal, and the keys that it names.
          content: {application/json: {schema: {type: object, required: [number, size, root, sealed_at, key_id, log_key, seal, checkpoint], properties: {number: *count, size: *count, root: *base64, sealed_at: &time {type: string, format: date-time}, key_id: *string, log_key: *string, seal: *string, checkpoint: *string}}}}
        default: *problem
  /v1/logs/{log}/tokens:
    parameters: [*log]
    post:
      operationId: createToken
      summary: Make a token. Its secret is shown this once.
      x-access: admin
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [name, scopes], properties: {name: *string, scopes: &scopes {type: array, items: {type: string, enum: [append, read, annotate, admin]}}}}}}}
      responses:
        "201": {description: The token., content: {application/json: {schema: &token {$ref: "#/components/schemas/Token"}}}}
        default: *problem
    get:
      operationId: listTokens
      summary: The log's tokens, newest first.
      x-access: admin
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: *token}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/tokens/{id}:
    parameters: [*log, &id {name: id, in: path, required: true, schema: *string}]
    delete:
      operationId: revokeToken
      summary: Revoke a token.
      x-access: admin
      responses: {"204": {description: It is revoked.}, default: *problem}
  /v1/logs/{log}/holds:
    parameters: [*log]
    post:
      operationId: placeHold
      summary: Keep the bodies that a filter matches, now or later, from being removed.
      x-access: admin
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [reason], properties: {reason: *string, filter: &filter {type: string, description: "A query string, as GET entries takes."}, expires_at: *time}}}}}
      responses: {"201": {description: The hold., content: {application/json: {schema: &hold {$ref: "#/components/schemas/Hold"}}}}, default: *problem}
    get:
      operationId: listHolds
      summary: The log's holds, newest first, released ones too.
      x-access: read
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: *hold}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/holds/{id}:
    parameters: [*log, *id]
    delete:
      operationId: releaseHold
      summary: Release a hold.
      x-access: admin
      responses: {"204": {description: It is released.}, default: *problem}
  /v1/logs/{log}/erasures:
    parameters: [*log]
    post:
      operationId: erase
      summary: Erase bodies, all or none. Their leaves stay.
      x-access: admin
      parameters: [&dryRun {name: dry_run, in: query, schema: *boolean}]
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [reason], properties: {reason: *string, indexes: {type: array, items: *count}, filter: *filter, dry_run: *boolean}}}}}
      responses:
        "201": {description: They are gone., content: &removal {application/json: {schema: {$ref: "#/components/schemas/Removal"}}}}
        "202": {description: "They are hidden, and the server goes on clearing them out.", content: *removal}
        "200": {description: "A dry run, or nothing to remove.", content: *removal}
        default: *problem
  /v1/logs/{log}/retention/floors:
    parameters: [*log]
    get:
      operationId: listFloors
      summary: The floors of the retention rules, and then the past ones that still bind, newest first.
      x-access: read
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: {$ref: "#/components/schemas/Floor"}}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/retention/run:
    parameters: [*log]
    post:
      operationId: runRetention
      summary: Expire the bodies that are past retain_days, or the days of their rules, now.
      x-access: admin
      parameters: [*dryRun]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                dry_run: *boolean
                retain_days: {type: integer, description: "In a dry run, in place of the setting."}
                retention_rules: {$ref: "#/components/schemas/RetentionRules"}
      responses:
        "201": {description: They are gone., content: *removal}
        "200": {description: "A dry run, or nothing to remove.", content: *removal}
        default: *problem
  /v1/logs/{log}/sinks:
    parameters: [*log]
    post:
      operationId: createSink
      summary: Deliver the log's entries to another system.
      x-access: owner
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, type, url]
              properties:
                name: *string
                type: &sinkType {type: string, enum: [webhook, splunk, datadog, s3, postgres]}
                url: *string
                secret: *string
                filter: *filter
                start: {type: string, enum: [beginning, now], default: beginning}
                subscribe: &topics {type: array, items: {type: string, enum: [entries, seals, violations, witness_alarms, monthly_cap]}}
      responses: {"201": {description: The sink., content: {application/json: {schema: &sink {$ref: "#/components/schemas/Sink"}}}}, default: *problem}
    get:
      operationId: listSinks
      summary: The log's sinks with their status, newest first.
      x-access: owner
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: *sink}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/sinks/{name}:
    parameters: [*log, &sinkName {name: name, in: path, required: true, schema: *string}]
    get:
      operationId: getSink
      summary: A sink's status.
      x-access: owner
      responses: {"200": {description: The sink., content: {application/json: {schema: *sink}}}, default: *problem}
    delete:
      operationId: deleteSink
      summary: Delete a sink and its secrets.
      x-access: owner
      responses: {"204": {description: It is deleted.}, default: *problem}
  /v1/logs/{log}/sinks/{name}/refused:
    parameters: [*log, *sinkName]
    get:
      operationId: listRefusals
      summary: The entries that a sink refused for good, or got without their event, oldest first.
      x-access: owner
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: {type: object, required: [index, reason, at], properties: {index: *count, reason: *string, at: *time}}}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/billing/totals:
    parameters: [*log]
    get:
      operationId: getTotals
      summary: The sum of the amounts that were logged in a month.
      x-access: read
      parameters: [{name: month, in: query, description: "Like 2026-01; by default this one.", schema: *string}]
      responses: {"200": {description: The totals., content: {application/json: {schema: {$ref: "#/components/schemas/Totals"}}}}, default: *problem}
  /v1/logs/{log}/billing/gaps:
    parameters: [*log]
    get:
      operationId: getGaps
      summary: The report of the last reconciliation.
      x-access: read
      parameters: [&usageSink {name: sink, in: query, description: Needed if the log has several postgres sinks., schema: *string}]
      responses: &reconciled {"200": {description: The report., content: {application/json: {schema: {$ref: "#/components/schemas/Reconciliation"}}}}, default: *problem}
  /v1/logs/{log}/billing/reconcile:
    parameters: [*log]
    post:
      operationId: reconcile
      summary: Hold a postgres sink's usage table against the log.
      x-access: owner
      parameters: [*usageSink, {name: repair, in: query, description: Insert the missing rows., schema: *boolean}]
      responses: *reconciled
  /v1/logs/{log}/entries/{index}/notes:
    parameters: [*log, *index]
    post:
      operationId: addNote
      summary: Add a note to an entry. Its author is the token.
      x-access: annotate
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [type, body], properties: {type: &noteType {type: string, enum: [analysis, false_positive, confirmed_threat, escalated]}, body: *string}}}}}
      responses: {"201": {description: The note., content: {application/json: {schema: &note {$ref: "#/components/schemas/Note"}}}}, default: *problem}
    get:
      operationId: listNotes
      summary: An entry's notes, newest first.
      x-access: read
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: *note}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/incidents:
    parameters: [*log]
    post:
      operationId: openIncident
      summary: Open an incident. It needs a title.
      x-access: annotate
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [title], properties: &change {title: *string, description: *string, severity: &severity {type: string, enum: [low, medium, high, critical]}, status: &incidentStatus {type: string, enum: [open, investigating, resolved, false_positive]}, assignee: *string, entries: &indexes {type: array, items: *count}}}}}}
      responses: {"201": {description: The incident., content: &incident {application/json: {schema: {$ref: "#/components/schemas/Incident"}}}}, default: *problem}
    get:
      operationId: listIncidents
      summary: The log's incidents, and those about its halts, newest first.
      x-access: read
      parameters: [{name: status, in: query, schema: *strings}, {name: severity, in: query, schema: *strings}, {name: assignee, in: query, schema: *strings}, *limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: {$ref: "#/components/schemas/Incident"}}, next_cursor: *next}}}}}
        default: *problem
  /v1/logs/{log}/incidents/summary:
    parameters: [*log]
    get:
      operationId: summarizeIncidents
      summary: Counts of incidents.
      x-access: read
      responses:
        "200": {description: The counts., content: {application/json: {schema: {type: object, properties: {count: *count, by_status: &counts {type: object, additionalProperties: *count}, by_severity: *counts, mean_seconds_to_close: {type: number, nullable: true}}}}}}
        default: *problem
  /v1/logs/{log}/incidents/timeline:
    parameters: [*log]
    get:
      operationId: getTimeline
      summary: The steps of incidents and the high-risk events, by time.
      x-access: read
      parameters: [*f_since, *f_until, *order, *limit, *cursor]
      responses: {"200": {description: A page., content: *entries}, default: *problem}
  /v1/logs/{log}/incidents/transitions:
    parameters: [*log]
    get:
      operationId: listTransitions
      summary: The statuses that can follow each.
      x-access: read
      responses: {"200": {description: The table., content: {application/json: {schema: {type: object, additionalProperties: *strings}}}}, default: *problem}
  /v1/logs/{log}/incidents/{id}:
    parameters: [*log, *id]
    get:
      operationId: getIncident
      summary: An incident with its history.
      x-access: read
      responses: {"200": {description: The incident., content: *incident}, default: *problem}
    patch:
      operationId: patchIncident
      summary: Change an incident, and link further entries.
      x-access: annotate
      requestBody: {required: true, content: {application/json: {schema: {type: object, properties: {<<: *change, comment: *string}}}}}
      responses: {"200": {description: The incident., content: &changedIncident {application/json: {schema: {$ref: "#/components/schemas/ChangedIncident"}}}}, default: *problem}
  /v1/logs/{log}/incidents/{id}/comments:
    parameters: [*log, *id]
    post:
      operationId: commentOnIncident
      summary: Comment on an incident.
      x-access: annotate
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [body], properties: {body: *string}}}}}
      responses: {"201": {description: The incident., content: *changedIncident}, default: *problem}
  /v1/logs/{log}/incidents/{id}/export:
    parameters: [*log, *id]
    get:
      operationId: exportIncident
      summary: An incident's steps, its linked entries and their notes.
      x-access: read
      parameters: [{name: format, in: query, schema: {type: string, enum: [pdf, bundle], default: pdf}}]
      responses: {"200": {description: The file., headers: *check_header, content: {application/pdf: {schema: *binary}, application/zip: {schema: *binary}}}, default: *problem}
  /v1/logs/{log}/replay:
    parameters: [*log]
    post:
      operationId: replayEntries
      summary: Have the server's evaluator decide an entry, a run or a filter's matches again.
      x-access: read
      requestBody: {required: true, content: {application/json: {schema: {type: object, properties: {index: *count, run: *string, filter: *filter}}}}}
      responses: {"200": {description: The report., content: {application/json: {schema: {$ref: "#/components/schemas/Replay"}}}}, default: *problem}
  /v1/logs:
    get:
      operationId: listLogs
      summary: The logs, by name.
      x-access: owner
      parameters: [*limit, *cursor]
      responses:
        "200": {description: A page., content: {application/json: {schema: {type: object, required: *paged, properties: {items: {type: array, items: &logItem {$ref: "#/components/schemas/Log"}}, next_cursor: *next}}}}}
        default: *problem
    post:
      operationId: createLog
      summary: Make a log.
      x-access: owner
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [name], properties: {name: *string, succeeds: {type: string, description: A log to freeze for good and take over from.}, profile: &profile {$ref: "#/components/schemas/Profile"}}}}}}
      responses:
        "201": {description: The log., content: {application/json: {schema: *logItem}}}
        default: *problem
  /v1/clock/confirm:
    post:
      operationId: confirmClock
      summary: Accept a jump of the clock, by naming its date.
      x-access: owner
      requestBody: {required: true, content: &dated {application/json: {schema: {type: object, required: [date], properties: {date: *date}}}}}
      responses: {"200": {description: Appends go on., content: *dated}, default: *problem}
  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics.
      x-access: metrics
      responses: {"200": {description: The metrics., content: *text}, default: *problem}
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process answers.
      x-access: open
      security: []
      responses: {"200": {description: It does., content: *text}, default: *problem}
  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the server can take appends.
      x-access: open
      security: []
      responses: {"200": {description: It can., content: *text}, default: *problem}
  /openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This file.
      x-access: open
      security: []
      responses: {"200": {description: This file., content: {application/yaml: {schema: *object}}}, default: *problem}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
  parameters:
    log: {name: log, in: path, required: true, schema: {type: string, pattern: "^[a-z0-9][a-z0-9._-]{0,62}$"}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 5000, default: 100}}
    cursor: {name: cursor, in: query, description: The next_cursor of the page before., schema: *string}
    id: {name: id, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    type: {name: type, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    actor: {name: actor, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    resource: {name: resource, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    outcome: {name: outcome, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    reason: {name: reason, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    run: {name: run, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    findings: {name: findings, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    time: {name: time, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    duration_ms: {name: duration_ms, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    risk: {name: risk, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    amount: {name: amount, in: query, description: Any of these values of the role; an empty one for none., schema: *strings}
    since: {name: since, in: query, description: "The event's time, inclusive: a date, an RFC 3339 time or an epoch time.", schema: *string}
    until: {name: until, in: query, description: "Likewise, exclusive; a date includes that day.", schema: *string}
    where: {name: where, in: query, description: "PATH OP VALUE, with = != < <= > >= or ~; or PATH alone. All must hold.", schema: *strings}
    q: {name: q, in: query, description: "Text anywhere in the event, in any case. All must occur.", schema: *strings}
    writer: {name: writer, in: query, description: Any of these token ids., schema: *strings}
    kind: {name: kind, in: query, description: By default event., schema: {type: array, items: {type: string, enum: [event, seal, control, annotation, all]}}}
    from_index: {name: from, in: query, description: The first index., schema: *count}
    to_index: {name: to, in: query, description: The index after the last., schema: *count}
  responses:
    Problem:
      description: An RFC 9457 problem. Retry-After is set when trying again may help.
      content:
        application/problem+json:
          schema:
            type: object
            required: [type, title, status, code, detail]
            properties:
              type: *string
              title: *string
              status: *count
              code: {type: string, description: Stable.}
              detail: {type: string, description: What happened and what to do.}
              line: {type: integer, description: "Of the refused event, from 1."}
              item: {type: integer, description: How many events came before the refused one.}
              first_index: {type: integer, description: The entry that has the id or key already.}
              indexes: {type: array, items: {type: integer}, description: "With logged_not_witnessed, each event's entry."}
              idempotency_key: {type: string, description: "With logged_not_witnessed, the Idempotency-Key that makes a retry safe."}
              hold: {type: integer, description: A hold that is in the way.}
              rule: {type: string, description: The retention rule whose floor is in the way.}
              until: {type: string, format: date-time, description: When the floors that are in the way have ended.}
              halt: {type: string, description: Why the log has halted.}
  schemas:
    Appended:
      type: object
      required: [index, hash, logged_at, duplicate, receipt]
      properties: {index: *count, hash: *base64, logged_at: *time, duplicate: *boolean, receipt: *string, warnings: *strings}
    Batch:
      type: object
      required: [items, checkpoint]
      properties:
        items: {type: array, items: {type: object, required: [index, duplicate], properties: {index: *count, duplicate: *boolean, receipt: *string, warnings: *strings}}}
        checkpoint: *string
    Entry:
      type: object
      required: [index, kind, hash, previous_hash, logged_at, writer]
      properties:
        index: *count
        kind: {type: string, enum: [event, seal, control, annotation]}
        hash: *base64
        previous_hash: *base64
        logged_at: *time
        writer: {type: string, nullable: true, description: The id of the token that appended it; zeros for the server.}
        event: {nullable: true, description: "The body exactly as stored: an object, or a seal's text. Null once it is removed."}
        fields: {type: object, additionalProperties: true, description: "In place of event, if fields was given."}
        log: {type: string, description: In a search across logs.}
        removed: {type: object, required: [by], properties: {by: {type: integer, description: The control entry that accounts for it.}}}
    Table:
      type: object
      required: *paged
      properties:
        name: *string
        title: *string
        items: {type: array, items: {type: object, additionalProperties: true, description: Keyed by the words of group_by and metrics.}}
        next_cursor: *next
        unreadable: {type: integer, description: "Entries of the kinds, indexes and times asked for whose bodies are gone. No rate is over them."}
        relative_error: {type: number, description: Of the percentiles; 0 if they are exact.}
    Report:
      type: object
      properties: {name: *string, title: *string, group_by: *string, metrics: *string, sort: *string, where: *string, outcomes: *string, needs_actor: *boolean}
    Run:
      type: object
      required: [run, status, started_at, finished_at, steps, actor, outcome, decided_by]
      properties: &runFields
        run: *string
        status: {type: string, enum: [open, closed]}
        started_at: *time
        finished_at: &maybeTime {type: string, format: date-time, nullable: true}
        steps: *count
        actor: *next
        outcome: *next
        decided_by: &maybeCount {type: integer, format: int64, nullable: true}
    Steps:
      type: object
      required: *paged
      properties: {<<: *runFields, items: {type: array, items: *entry}, next_cursor: *next}
    Explanation:
      type: object
      required: [entry, decision, run, deciding_step, proof]
      properties:
        entry: *entry
        decision: {type: object, additionalProperties: true, description: The value of each role.}
        run: {type: object, nullable: true, properties: *runFields}
        deciding_step: {nullable: true, allOf: [*entry]}
        proof: {type: object, properties: {verified: *boolean, sealed: *boolean, seal: *maybeCount, sealed_at: *maybeTime, witnessed: *boolean}}
    Root:
      type: object
      required: [date, number, size, root, previous_root, first_index, count, key_id, sealed_at, seal, checkpoint]
      properties: {date: *date, number: *count, size: *count, root: *base64, previous_root: *base64, first_index: *count, count: *count, key_id: *string, sealed_at: *time, seal: *string, checkpoint: *string}
    Key:
      type: object
      required: [number, vkey, key_id, pem, log_key, first_size, last_size, from, until, status]
      properties:
        number: *count
        vkey: *string
        key_id: *string
        pem: *string
        log_key: *string
        first_size: *count
        last_size: *maybeCount
        from: *time
        until: *maybeTime
        status: {type: string, enum: [active, retired]}
    Check:
      type: object
      required: [valid, from, to, entries_checked, first_invalid_index, violations]
      properties:
        valid: *boolean
        from: *count
        to: *count
        entries_checked: *count
        first_invalid_index: *maybeCount
        violations: {type: array, items: {type: object, required: [index, end, code, detail], properties: {index: *count, end: *count, code: *string, detail: *string}}}
    Witness:
      type: object
      required: [name, size, time, state, missed_seals]
      properties: {name: *string, size: *count, time: *maybeTime, state: *string, last_error: *string, missed_seals: *count, evidence: {type: string, description: "A checkpoint that the witness holds, that the log's key signed, and that contradicts the log."}}
    Status:
      type: object
      required: [name, origin, size, created_at, now, sealed_at, key_id, halt, scrub, predecessor]
      properties:
        name: *string
        origin: *string
        size: *count
        created_at: *time
        now: *time
        sealed_at: *time
        key_id: *string
        halt: {type: object, nullable: true, properties: {code: {type: string, enum: [violation, witness, rollback, unproven, frozen]}, reason: *string, since: *time}}
        scrub: {type: object, properties: {next_index: *count, finished_at: *maybeTime, entries: *count, archive_at: *maybeTime}}
        removing: {type: boolean, description: An erasure or expiry is still being cleared out.}
        unindexed: {type: integer, description: Entries that wait for the search index. Queries are right meanwhile.}
        predecessor: {type: object, nullable: true, properties: {origin: *string, kept: &head {type: object, properties: {size: *count, root: *base64}}, signed: *head}}
    Hold:
      type: object
      required: [id, reason, filter, created_at, expires_at, released_at, active]
      properties: {id: *count, reason: *string, filter: *string, created_at: *time, expires_at: *maybeTime, released_at: *maybeTime, active: *boolean}
    Removal:
      type: object
      required: [dry_run, count, ranges, held, index, complete]
      properties:
        dry_run: *boolean
        count: *count
        ranges: {type: array, description: Half-open ranges of indexes., items: {type: array, items: *count}}
        held: {type: integer, description: Bodies that a hold kept from expiring.}
        index: {type: integer, nullable: true, description: The control entry.}
        complete: *boolean
        unreached: {type: array, items: *string, description: Archived copies that Object Lock keeps.}
    Note:
      type: object
      required: [index, entry, type, body, author, writer, created_at]
      properties: {index: *count, entry: *count, type: *noteType, body: *string, author: *string, writer: *string, created_at: *time, receipt: *string}
    Incident:
      type: object
      required: [id, log, title, description, severity, status, assignee, entries, created_at, updated_at, closed_at, transitions]
      properties: &incidentFields
        <<: *change
        id: *count
        log: {type: string, description: The log that holds it.}
        created_at: *time
        updated_at: *time
        closed_at: *maybeTime
        transitions: *strings
        history: {type: array, items: {type: object, properties: {index: *count, type: *string, author: *string, writer: *string, created_at: *time, change: {type: object, properties: *change}, comment: *string}}}
        receipt: {type: string, description: Of the step that was just added.}
    ChangedIncident:
      type: object
      description: The incident. A token without the scope read gets only id, log, receipt and its own step.
      required: [id, log, history, receipt]
      properties: *incidentFields
    Replay:
      type: object
      required: [match, matched, mismatched, skipped, failed, steps]
      properties:
        match: *boolean
        matched: *count
        mismatched: *count
        skipped: *count
        failed: *count
        steps: {type: array, items: {type: object, properties: {index: *count, verified: *boolean, original_outcome: *next, replayed_outcome: *next, reason: *string, match: {type: boolean, nullable: true}, skipped: *string, error: *string}}}
    Sink:
      type: object
      required: [id, name, type, target, subscribe, from, created_at, next, depth, oldest_age_seconds, refused, failing, last_error, last_error_at, delivered_at]
      properties:
        id: *count
        name: *string
        type: *sinkType
        target: {type: string, description: The scheme and host of its URL.}
        filter: *filter
        subscribe: *topics
        from: *count
        created_at: *time
        next: *count
        depth: *count
        oldest_age_seconds: {type: number}
        refused: *count
        failing: *boolean
        last_error: *next
        last_error_at: {type: string, format: date-time, nullable: true}
        delivered_at: {type: string, format: date-time, nullable: true}
    Totals:
      type: object
      required: [month, from, to, count, amount, monthly_cap, cap_used, cap_alert]
      properties: {month: *string, from: *count, to: *count, count: *count, amount: *string, monthly_cap: *next, cap_used: {type: number, nullable: true}, cap_alert: *boolean}
    Reconciliation:
      type: object
      required: [sink, at, clean, matched, pending, unverifiable, audit_without_usage, usage_without_audit, amount_differs, repaired, gaps]
      properties:
        sink: *string
        at: *time
        clean: *boolean
        matched: *count
        pending: *count
        unverifiable: *count
        audit_without_usage: *count
        usage_without_audit: *count
        amount_differs: *count
        repaired: *count
        gaps: {type: array, maxItems: 1000, items: {type: object, properties: {kind: {type: string, enum: [audit_without_usage, usage_without_audit, amount_differs]}, index: {type: integer}, usage_id: *string, audit_amount: *next, usage_amount: *next}}}
    Settings:
      type: object
      properties:
        private: *boolean
        retain_days: &days {type: integer, nullable: true, minimum: 1}
        min_retain_days: *days
        hot_days: *days
        allow_erasure: *boolean
        monthly_cap: {type: string, nullable: true, description: A decimal above zero.}
        profile: *profile
        retention_rules: {$ref: "#/components/schemas/RetentionRules"}
    RetentionRules:
      type: array
      nullable: true
      maxItems: 32
      description: A change replaces the whole list. An entry has the longest days of the rules that match it.
      items:
        type: object
        required: [name, filter, retain_days]
        properties:
          name: {type: string, pattern: "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"}
          filter: {type: string, maxLength: 1024, description: "A search, as a query string. It finds only events, unless it names a kind."}
          retain_days: {type: integer, nullable: true, minimum: 1, description: Null keeps the bodies for ever.}
          min_retain_days: {type: integer, nullable: true, minimum: 1, description: "A floor, which outlives the rule for the entries that it bound."}
          hot_days: {type: integer, nullable: true, minimum: 1, description: Null for the log's.}
    Floor:
      type: object
      required: [rule, filter, min_retain_days, before, lapses_at]
      properties:
        rule: *string
        filter: *string
        min_retain_days: {type: integer}
        profile: *profile
        before: {type: integer, nullable: true, description: "Null while the rule has it. Else it binds the entries before this index, read under profile."}
        lapses_at: {type: string, format: date-time, nullable: true, description: When a past floor binds no entry any more.}
    Profile:
      oneOf:
        - {type: string, enum: [default, cloudtrail, kubernetes]}
        - type: object
          properties:
            base: *string
            roles: {type: object, additionalProperties: &oneOrMore {oneOf: [*string, *strings]}}
            defaults: {type: object, additionalProperties: *string}
            indexed: *oneOrMore
            denied: *oneOrMore
            escalated: *oneOrMore
            run_ends: *oneOrMore
    Token:
      type: object
      required: [id, name, scopes, created_at, revoked_at]
      properties: {id: *string, token: *string, name: *string, scopes: *scopes, created_at: *time, revoked_at: *maybeTime}
    Log:
      type: object
      required: [name, origin, size, created_at]
      properties: {name: *string, origin: *string, size: *count, created_at: *time}

# SPDX-License-Identifier: GPL-2.0
# Prometheus's alert rules for lpns. List this file under rule_files in prometheus.yml.
#
# A controller and a block device have the same metrics under two prefixes, so each rule matches
# both. The join with lpns_tenant_info adds the label "tenant": the name, or else the UUID.
groups:
  - name: lpns
    rules:
      - alert: LpnsTargetMissed
        expr: |
          (
            sum by (instance, pool, controller, blockdev)
              (rate({__name__=~"lpns_(controller|blockdev)_missed_seconds_total"}[2m]))
            / sum by (instance, pool, controller, blockdev)
              (rate({__name__=~"lpns_(controller|blockdev)_busy_seconds_total"}[2m]))
            > 0.5
            and on (instance, controller, blockdev) (
              {__name__=~"lpns_(controller|blockdev)_latency_target_seconds"} > 0
              or {__name__=~"lpns_(controller|blockdev)_latency_tail_seconds"} > 0
            )
          ) * on (instance, controller, blockdev) group_left (tenant) lpns_tenant_info
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.tenant }} misses its latency target for most of the time."
          description: 'Run "lpnsctl explain {{ $labels.tenant }}" on {{ $labels.instance }}.'

      - alert: LpnsTargetUnmeetable
        expr: |
          (
            {__name__=~"lpns_(controller|blockdev)_latency_target_unmeetable"} == 1
            or {__name__=~"lpns_(controller|blockdev)_latency_tail_unmeetable"} == 1
          ) * on (instance, controller, blockdev) group_left (tenant) lpns_tenant_info
          and on (instance, controller, blockdev)
            rate({__name__=~"lpns_(controller|blockdev)_busy_seconds_total"}[2m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Holding the neighbours back cannot give {{ $labels.tenant }} its latency target."
          description: 'Run "lpnsctl explain {{ $labels.tenant }}" on {{ $labels.instance }}.'

      - alert: LpnsHostIOSlowsTenant
        expr: |
          (
            sum by (instance, pool, controller, blockdev)
              (rate({__name__=~"lpns_(controller|blockdev)_missed_seconds_total", type="latency", cause="host"}[2m]))
            / sum by (instance, pool, controller, blockdev)
              (rate({__name__=~"lpns_(controller|blockdev)_busy_seconds_total"}[2m]))
            > 0.25
          ) * on (instance, controller, blockdev) group_left (tenant) lpns_tenant_info
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The host's own I/O on {{ $labels.pool }} slows {{ $labels.tenant }}."
          description: 'On {{ $labels.instance }}, start such jobs with "lpnsctl run", or limit their service with "lpnsctl cgroup add".'

      - alert: LpnsPollerLacksCPU
        expr: |
          (
            sum by (instance, pool, controller, blockdev)
              (rate(lpns_controller_missed_seconds_total{type="latency", cause="cpu"}[2m]))
            / sum by (instance, pool, controller, blockdev)
              (rate(lpns_controller_busy_seconds_total[2m]))
            > 0.25
          ) * on (instance, controller, blockdev) group_left (tenant) lpns_tenant_info
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.tenant }} is slow because its poller waits for a CPU."
          description: 'On {{ $labels.instance }}, give the pollers CPUs of their own with "lpnsctl pool set {{ $labels.pool }} poll_cpus=LIST".'

      - alert: LpnsSSDSlow
        expr: |
          (
            sum by (instance, pool, controller, blockdev)
              (rate({__name__=~"lpns_(controller|blockdev)_missed_seconds_total", type="latency", cause="ssd"}[2m]))
            / sum by (instance, pool, controller, blockdev)
              (rate({__name__=~"lpns_(controller|blockdev)_busy_seconds_total"}[2m]))
            > 0.25
          ) * on (instance, controller, blockdev) group_left (tenant) lpns_tenant_info
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The SSD of {{ $labels.pool }} is too slow for {{ $labels.tenant }}, and no load accounts for that."
          description: 'On {{ $labels.instance }}, run "lpnsctl explain {{ $labels.tenant }}", and look at "nvme smart-log" and "dmesg".'

      - alert: LpnsGuaranteesShrunk
        expr: lpns_pool_guarantees_kept_percent < 100
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The SSD of {{ $labels.pool }} falls short, and all guarantees have shrunk to {{ $value }}%."
          description: 'On {{ $labels.instance }}, run "lpnsctl pool room {{ $labels.pool }}", and move a tenant or lower a guarantee.'

      - alert: LpnsCommandsFail
        expr: |
          (
            increase({__name__=~"lpns_(controller|blockdev)_no_space_errors_total"}[10m]) > 0
            or increase({__name__=~"lpns_(controller|blockdev)_media_errors_total"}[10m]) > 0
            or increase({__name__=~"lpns_(controller|blockdev)_other_errors_total"}[10m]) > 0
          ) * on (instance, controller, blockdev) group_left (tenant) lpns_tenant_info
        labels:
          severity: critical
        annotations:
          summary: "Commands of {{ $labels.tenant }} have failed."
          description: 'On {{ $labels.instance }}, "dmesg" names the device and the cause.'

      - alert: LpnsDiskGone
        expr: lpns_pool_ssd_gone == 1 or lpns_blockdev_backing_gone == 1
        labels:
          severity: critical
        annotations:
          summary: "A disk of {{ $labels.pool }} has been removed."
          description: 'On {{ $labels.instance }}, run "lpnsctl doctor", and "lpnsctl reconnect" once the disk is back.'

      - alert: LpnsMetricsStale
        expr: time() - node_textfile_mtime_seconds{file=~"(.*/)?lpns[.]prom"} > 120
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The metrics of lpns are old, so its other alerts cannot fire."
          description: 'On {{ $labels.instance }}, run "systemctl status lpns-metrics.timer lpns-metrics.service".'

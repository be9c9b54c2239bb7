# One tenant's small, urgent jobs overtake its own large ones, while a neighbour keeps its guarantee.
name: optimal
duration: 20s
warmup: 2s
resources:
  disk:
    capacity: 2000
    device: { model: {}, layers: [deadline: {}] }
tenants:
  media:
    guarantees: { disk: { min: 50% } }
    workloads:
      - jobs: { ios: 1000, deadline: 2s } # a transcode every 2 s
      - jobs: { ios: 60, deadline: 100ms, every: 250ms } # thumbnails
  shop:
    guarantees: { disk: { min: 50% } }
    workloads:
      - { outstanding: 16 }
compare:
  fair: { resources: { disk: { device: { layers: [deadline: { policy: fair }] } } } }
  no deadline layer: { resources: { disk: { device: { layers: [] } } } }
expect:
  - { guarantees: met }

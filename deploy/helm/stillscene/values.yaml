image:
  repository: stillscene
  tag: ""  # the chart's appVersion
  pullSecrets: []

# Required: where job records and results are kept, as s3://BUCKET/PREFIX.
store: ""
inputRoots: []
outputRoots: []
# Required: a Secret with STILLSCENE_TOKEN, STILLSCENE_ADMIN_TOKEN or both.
tokensSecret: ""

s3:
  endpoint: ""  # empty for AWS
  region: us-east-1
  # A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Leave it empty for a service account with a role.
  keysSecret: ""
serviceAccountName: ""

# A Secret with ca.crt, tls.crt and tls.key turns on mutual TLS between API, scheduler and workers.
tlsSecret: ""

api:
  replicas: 2
  env: {}  # other options of `stillscene serve`, such as STILLSCENE_KEEP_DAYS: 7
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []

scheduler:
  resources:
    requests: {cpu: 1, memory: 1Gi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []

# A worker is one core.
worker:
  minReplicas: 1
  maxReplicas: 16
  targetCPUPercent: 60
  # One worker for each so many CPU seconds of waiting work. It needs an adapter for external metrics.
  targetBacklogSeconds: 0
  resources:
    requests: {cpu: 1, memory: 1536Mi}
    limits: {memory: 1536Mi}
  nodeSelector: {}
  tolerations: []

ingress:
  host: ""  # empty for no Ingress
  className: ""
  tlsSecret: ""
  annotations: {}

networkPolicy:
  enabled: true
  # Peers that may reach the API. By default, the pods of this namespace.
  apiClients:
    - podSelector: {}
  # Rules for leaving the release, besides DNS. By default, port 443 and the port of s3.endpoint.
  egress: []

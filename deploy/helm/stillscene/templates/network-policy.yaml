{{- if .Values.networkPolicy.enabled }}
# Whoever reaches a Dask port can run code there, so only this release's pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ .Release.Name }}-cluster
  labels: {{- include "stillscene.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "stillscene.labels" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {{- include "stillscene.labels" . | nindent 14 }}
      ports: [{port: 8786}, {port: 8788}]
  egress:
    - to:
        - podSelector:
            matchLabels: {{- include "stillscene.labels" . | nindent 14 }}
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- with .Values.networkPolicy.egress }}
    {{- toYaml . | nindent 4 }}
    {{- else }}
    {{- $endpoint := urlParse .Values.s3.endpoint }}
    - ports:
        - port: 443
        {{- with regexFind ":[0-9]+$" $endpoint.host | trimPrefix ":" | default (eq $endpoint.scheme "http" | ternary "80" "") }}
        - port: {{ . }}
        {{- end }}
    {{- end }}
{{- with .Values.networkPolicy.apiClients }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $.Release.Name }}-api
  labels: {{- include "stillscene.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "stillscene.selector" (list $ "api") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from: {{ toJson . }}
      ports: [{port: 8000}]
{{- end }}
{{- end }}
